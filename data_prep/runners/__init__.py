"""The two ways to run a build's tasks: workers on this machine, or Apache Beam."""
