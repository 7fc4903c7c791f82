"""Who uses a disk. All of it comes from the kernel's memory, and none from the disk."""
