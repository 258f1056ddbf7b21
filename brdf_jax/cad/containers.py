"""OpenCascade's arrays, lists and maps, under the names of version 8. CadQuery brings version 7.9, which has others.

The version decides, not a trial import: 7.9 installed over 8 leaves an `OCP.collections` behind.
"""

import OCP

from brdf_jax.runtime.libraries import check_opencascade

VERSION: str = OCP.__version__
check_opencascade(VERSION)

if VERSION.startswith("7."):
    from OCP.TColgp import TColgp_Array1OfPnt as Array1_gp_Pnt
    from OCP.TColgp import TColgp_Array2OfPnt as Array2_gp_Pnt
    from OCP.TColStd import TColStd_Array1OfInteger as Array1_int
    from OCP.TColStd import TColStd_Array1OfReal as Array1_double
    from OCP.TopTools import TopTools_IndexedMapOfShape as ShapeIndex
    from OCP.TopTools import TopTools_ListOfShape as List_TopoDS_Shape
else:
    from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_int, Array2_gp_Pnt, List_TopoDS_Shape
    from OCP.collections import IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher as ShapeIndex

__all__ = ["Array1_double", "Array1_gp_Pnt", "Array1_int", "Array2_gp_Pnt", "List_TopoDS_Shape", "ShapeIndex"]
