"""Sharp, speckle-free 3D images from coherent lidar holograms."""

__version__ = "0.1.0"
