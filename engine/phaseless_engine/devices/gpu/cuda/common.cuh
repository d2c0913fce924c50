// What every kernel shares. REAL, WALKERS, LANES and the method's limits are defined by the compiler's options.
//
// A block's x axis runs over at most WALKERS neighbouring walkers, which are neighbours in memory, and its y axis over
// the LANES threads that share each walker's work. A batch is whole blocks wide. No kernel uses atomics, so each sums
// in a fixed order, however many walkers a block has.

// Two blocks to a multiprocessor leave each thread 128 registers.
#define KERNEL extern "C" __global__ void __launch_bounds__(WALKERS * LANES, 2)

using Real = REAL;
using Index = long long;  // what CuPy makes of a Python int

// Laid out as NumPy's complex numbers, and aligned so that one instruction loads both parts.
template <class T>
struct alignas(2 * sizeof(T)) ComplexOf {
    T re, im;
};
using Complex = ComplexOf<Real>;
using Wide = ComplexOf<double>;

template <class T>
__device__ inline ComplexOf<T> operator+(ComplexOf<T> a, ComplexOf<T> b) {
    return {a.re + b.re, a.im + b.im};
}

template <class T>
__device__ inline ComplexOf<T> operator-(ComplexOf<T> a) {
    return {-a.re, -a.im};
}

template <class T>
__device__ inline ComplexOf<T> operator*(T a, ComplexOf<T> b) {
    return {a * b.re, a * b.im};
}

template <class T>
__device__ inline ComplexOf<T> operator*(ComplexOf<T> a, ComplexOf<T> b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// sum + a b, grouped so that it is four fused multiply-adds.
__device__ inline Complex multiply_add(Complex a, Complex b, Complex sum) {
    return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

__device__ inline Real squared_modulus(Complex a) { return a.re * a.re + a.im * a.im; }
__device__ inline Complex reciprocal(Complex a) { return (1 / squared_modulus(a)) * Complex{a.re, -a.im}; }
__device__ inline Wide widen(Complex a) { return {a.re, a.im}; }

__device__ inline Index batch_width() { return Index(gridDim.x) * blockDim.x; }
__device__ inline Index this_walker() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

// The items 0 … count − 1 of one walker's work, dealt out to all the lanes of all its blocks.
#define FOR_EACH(item, count) \
    for (Index item = Index(blockIdx.y) * LANES + threadIdx.y; item < (count); item += Index(gridDim.y) * LANES)

// The sum over one walker's lanes in this block. Every thread of the block must call it.
template <class T>
__device__ inline T sum_over_lanes(T term) {
    static_assert((LANES & (LANES - 1)) == 0, "the halving needs a power of two");
    __shared__ T terms[LANES][WALKERS];
    terms[threadIdx.y][threadIdx.x] = term;
    __syncthreads();
    for (unsigned half = LANES / 2; half; half /= 2) {
        if (threadIdx.y < half)
            terms[threadIdx.y][threadIdx.x] = terms[threadIdx.y][threadIdx.x] + terms[threadIdx.y + half][threadIdx.x];
        __syncthreads();
    }
    const T total = terms[0][threadIdx.x];
    __syncthreads();  // before another call writes here
    return total;
}
