// Enough of CUDA to run kernels on the CPU. Each thread of a block is a fiber, which runs until it
// meets a barrier or a shuffle. No lane keeps step with another, so a missing barrier shows.

#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define __shared__ static

#define BOTH(name) float name##f(float); double name(double);
#define BOTH_OF_TWO(name) float name##f(float, float); double name(double, double);
extern "C" {
BOTH(sin) BOTH(cos) BOTH(tan) BOTH(asin) BOTH(acos) BOTH(atan) BOTH(sinh) BOTH(cosh) BOTH(asinh)
BOTH(acosh) BOTH(atanh) BOTH(cbrt) BOTH(exp2) BOTH(log2) BOTH(log10) BOTH(sqrt) BOTH(fabs)
BOTH(floor) BOTH(ceil) BOTH(rint) BOTH(trunc) BOTH_OF_TWO(atan2) BOTH_OF_TWO(hypot)
BOTH_OF_TWO(fmod)
float fmaf(float, float, float);
double fma(double, double, double);
}
#define __int_as_float(bits) __builtin_bit_cast(float, bits)
#define __longlong_as_double(bits) __builtin_bit_cast(double, bits)
#define __float_as_int(value) __builtin_bit_cast(int, value)
#define __double_as_longlong(value) __builtin_bit_cast(long long, value)

static struct { unsigned x, y, z; } threadIdx, blockIdx, blockDim, gridDim;

namespace emulation {

// A fiber that waits for its warp holds the line number of the call instead.
enum { READY = 0, FINISHED = -1, AT_BLOCK_BARRIER = -2 };
const int STACK_BYTES = 1 << 16;

struct Fiber {
    ucontext_t context;
    jmp_buf place;
    bool started;
    int state, turn;
    unsigned long long offered[2];
};

static Fiber scheduler = {.started = true}, fibers[1024];
static void (*body)(const char*);
static const char* arguments;

// swapcontext makes a system call, so it only starts a fiber, unless the sanitizer must follow.
static __attribute__((noinline)) void jump(Fiber& from, Fiber& to) {
#ifdef __SANITIZE_ADDRESS__
    to.started = true;
    swapcontext(&from.context, &to.context);
#else
    if (_setjmp(from.place)) return;
    if (to.started) _longjmp(to.place, 1);
    to.started = true;
    setcontext(&to.context);
#endif
}

static void wait(int state) {
    fibers[threadIdx.x].state = state;
    jump(fibers[threadIdx.x], scheduler);
}

static void serve() {
    for (;;) {
        body(arguments);
        wait(FINISHED);
    }
}

static void prepare(Fiber& fiber) {
    fiber.state = READY;
    fiber.turn = 0;
    if (fiber.started) return;
    void* stack = fiber.context.uc_stack.ss_sp;
    getcontext(&fiber.context);
    fiber.context.uc_stack.ss_sp = stack ? stack : malloc(STACK_BYTES);
    fiber.context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&fiber.context, serve, 0);
}

// Runs a warp to its end or to a block barrier. False if its lanes wait at different places.
static bool run_warp(int first, bool backwards) {
    do {
        for (int i = 0; i < 32; ++i) {
            threadIdx.x = first + (backwards ? 31 - i : i);
            if (fibers[threadIdx.x].state != FINISHED) jump(scheduler, fibers[threadIdx.x]);
        }
        for (int i = 1; i < 32; ++i)
            if (fibers[first + i].state != fibers[first].state) return false;
    } while (fibers[first].state > 0);
    return true;
}

static bool run_block(bool backwards) {
    int threads = blockDim.x;
    for (int i = 0; i < threads; ++i) prepare(fibers[i]);
    for (bool waiting = true; waiting;) {
        waiting = false;
        for (int i = 0; i < threads; i += 32) {
            int first = backwards ? threads - 32 - i : i;
            if (!run_warp(first, backwards)) return false;
            waiting |= fibers[first].state == AT_BLOCK_BARRIER;
        }
    }
    return true;
}

static const char* run_grid(unsigned x, unsigned y, unsigned z, unsigned threads, int reverse) {
    gridDim = {x, y, z};
    blockDim = {threads, 1, 1};
    for (blockIdx.z = 0; blockIdx.z < z; ++blockIdx.z)
        for (blockIdx.y = 0; blockIdx.y < y; ++blockIdx.y)
            for (unsigned i = 0; i < x; ++i) {
                blockIdx.x = reverse ? x - 1 - i : i;
                if (run_block(blockIdx.x % 2 != (unsigned)reverse)) continue;
                for (Fiber& fiber : fibers) fiber.started = false;
                return "the lanes of a warp did not all reach the same barrier or shuffle";
            }
    return nullptr;
}

template <typename T> T shuffle(T value, int source, int line) {
    // Two slots, because a quick lane offers its next value before a slow one has read this.
    int turn = fibers[threadIdx.x].turn ^= 1;
    memcpy(&fibers[threadIdx.x].offered[turn], &value, sizeof value);
    wait(line);
    memcpy(&value, &fibers[threadIdx.x / 32 * 32 + source % 32].offered[turn], sizeof value);
    return value;
}

// A parameter's type as NumPy spells it.
template <typename T> void spell(char*& text) {
    if constexpr (std::is_pointer_v<T>) {
        *text++ = '*';
        spell<std::remove_pointer_t<T>>(text);
    } else {
        *text++ = std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
        *text++ = '0' + sizeof(T);
        *text++ = ' ';
    }
}

template <typename... Parameters> const char* describe(void (*)(Parameters...)) {
    static char text[4 * sizeof...(Parameters) + 1];
    char* end = text;
    (spell<Parameters>(end), ...);
    return text;
}

template <typename T> T read(const char* slot) {
    T value;
    memcpy(&value, slot, sizeof value);
    return value;
}

template <typename... Parameters, size_t... places>
void call(void (*kernel)(Parameters...), const char* slots, std::index_sequence<places...>) {
    kernel(read<Parameters>(slots + 8 * places)...);
}

template <typename... Parameters> void call(void (*kernel)(Parameters...), const char* slots) {
    call(kernel, slots, std::index_sequence_for<Parameters...>());
}

}  // namespace emulation

#define __syncthreads() emulation::wait(emulation::AT_BLOCK_BARRIER)
#define __syncwarp() emulation::wait(__LINE__)
#define __shfl_sync(mask, value, lane) emulation::shuffle(value, lane, __LINE__)
#define __shfl_xor_sync(mask, value, gap) emulation::shuffle(value, threadIdx.x ^ (gap), __LINE__)

#define VISIBLE extern "C" __attribute__((visibility("default"))) const char*
#define EXPORT(name)                                                                      \
    VISIBLE parameters_##name() { return emulation::describe(name); }                     \
    VISIBLE launch_##name(const char* slots, int x, int y, int z, int threads, int reverse) { \
        emulation::body = [](const char* given) { emulation::call(name, given); };        \
        emulation::arguments = slots;                                                     \
        return emulation::run_grid(x, y, z, threads, reverse);                            \
    }
