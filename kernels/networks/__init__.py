"""Neural networks on the CPU, the GPU and the DPU, behind one interface. The DPU's child imports no OpenCV."""
