// Enough of CUDA for a C++ compiler to run the kernels' own source.
//
// Each thread of a block is a fiber that runs alone until its next barrier. The threads take their turns forwards
// or backwards, so a kernel that lacks a barrier goes wrong in at least one of the two orders.

#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstdlib>
#include <utility>

using std::cos, std::exp, std::isfinite, std::log, std::sin, std::sqrt;

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define __shared__ static
#define __syncthreads() host::pause(__LINE__)

static struct { unsigned x, y; } threadIdx, blockIdx, blockDim, gridDim;

template <class T> struct ComplexOf;

namespace host {

constexpr int MOST_THREADS = 1024, STACK_BYTES = 1 << 16, FINISHED = -1;

struct Fiber {
    jmp_buf place;
    char *stack;
    bool started;
    int barrier;  // the line where it waits
};
static Fiber fibers[MOST_THREADS], *current;
static jmp_buf scheduler;
static void (*body)(void **);
static void **arguments;

// swapcontext would do, but makes a system call at every switch.
__attribute__((noinline)) static void pause(int barrier) {
    current->barrier = barrier;
    if (!_setjmp(current->place)) _longjmp(scheduler, 1);
}

static void live() {
    for (;;) {
        body(arguments);
        pause(FINISHED);
    }
}

__attribute__((noinline)) static void resume(Fiber *fiber) {
    current = fiber;
    if (_setjmp(scheduler)) return;
    if (current->started) _longjmp(current->place, 1);
    static ucontext_t context;
    if (!current->stack) current->stack = static_cast<char *>(std::malloc(STACK_BYTES));
    current->started = true;
    getcontext(&context);
    context.uc_stack.ss_sp = current->stack;
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, live, 0);
    setcontext(&context);
}

// False if the threads do not all reach the same barriers, which on a GPU is undefined.
static bool run_block(bool backwards) {
    const unsigned threads = blockDim.x * blockDim.y;
    do {
        for (unsigned turn = 0; turn < threads; ++turn) {
            const unsigned thread = backwards ? threads - 1 - turn : turn;
            threadIdx = {thread % blockDim.x, thread / blockDim.x};
            resume(&fibers[thread]);
        }
        for (unsigned thread = 0; thread < threads; ++thread)
            if (fibers[thread].barrier != fibers[0].barrier) {
                for (Fiber &fiber : fibers) fiber.started = false;
                return false;
            }
    } while (fibers[0].barrier != FINISHED);
    return true;
}

static bool run_grid(void (*kernel)(void **), const unsigned *shape, void **values, bool backwards) {
    body = kernel, arguments = values;
    gridDim = {shape[0], shape[1]}, blockDim = {shape[2], shape[3]};
    const unsigned blocks = gridDim.x * gridDim.y;
    for (unsigned turn = 0; turn < blocks; ++turn) {
        const unsigned block = backwards ? blocks - 1 - turn : turn;
        blockIdx = {block % gridDim.x, block / gridDim.x};
        if (!run_block(backwards)) return false;
    }
    return true;
}

// As in cuLaunchKernel, `values` holds the address of each argument.
template <class... Parameter, std::size_t... place>
void call(void (*kernel)(Parameter...), void **values, std::index_sequence<place...>) {
    kernel(*static_cast<Parameter *>(values[place])...);
}
template <class... Parameter> void call(void (*kernel)(Parameter...), void **values) {
    call(kernel, values, std::index_sequence_for<Parameter...>());
}

// A parameter as two characters: how it is passed (by value, to read, to write), and NumPy's code for its type.
template <class T> extern const char code;
template <> constexpr char code<int> = 'i';
template <> constexpr char code<long long> = 'q';
template <> constexpr char code<float> = 'f';
template <> constexpr char code<double> = 'd';
template <> constexpr char code<ComplexOf<float>> = 'F';
template <> constexpr char code<ComplexOf<double>> = 'D';
template <class T> struct Passed { static constexpr char how = 'v', type = code<T>; };
template <class T> struct Passed<const T *> { static constexpr char how = 'r', type = code<T>; };
template <class T> struct Passed<T *> { static constexpr char how = 'w', type = code<T>; };

template <class... Parameter> void describe(void (*)(Parameter...), char *text) {
    ((*text++ = Passed<Parameter>::how, *text++ = Passed<Parameter>::type), ...);
}

}  // namespace host

#define EXPORT(kernel) \
    extern "C" void describe_##kernel(char *text) { host::describe(kernel, text); } \
    extern "C" bool launch_##kernel(const unsigned *shape, void **values, bool backwards) { \
        return host::run_grid([](void **values) { host::call(kernel, values); }, shape, values, backwards); \
    }
