// What all kernels share. Bare NVRTC has no headers, so only built-in types and functions appear.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

// Four blocks to a multiprocessor allow 128 registers. Left to choose, the assembler spills.
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 4)
#define PIECE __device__ __forceinline__

PIECE int lane_number() { return threadIdx.x % WARP; }
PIECE i64 thread_number() { return (i64)blockIdx.x * THREADS + threadIdx.x; }
PIECE i64 warp_number() { return (i64)blockIdx.x * (THREADS / WARP) + threadIdx.x / WARP; }

// Every lane gets the same sum, added in an order that never changes.
PIECE double warp_sum(double value) {
    for (int gap = WARP / 2; gap > 0; gap /= 2) value += __shfl_xor_sync(0xffffffffu, value, gap);
    return value;
}
