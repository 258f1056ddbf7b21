"""A procedural part as a STEP file. This runs in a worker."""

from pathlib import Path


def write_design(job: tuple[int, int, Path]) -> None:
    from OCP.IFSelect import IFSelect_RetDone
    from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

    from brdf_jax.runtime.atomic import atomic_path
    from data_prep.procedural.design import design

    seed, index, path = job
    writer = STEPControl_Writer()
    writer.Transfer(design(seed, index), STEPControl_AsIs)
    with atomic_path(path) as scratch:
        if writer.Write(str(scratch)) != IFSelect_RetDone:
            raise OSError("OpenCascade could not write it")
