// Sums over a batch's rows, in double precision. Each block leaves one row of `partial`, (blocks, W).

template <class T>
__device__ inline void store_partial(T term, T *partial) {
    const T total = sum_over_lanes(term);
    if (threadIdx.y == 0) partial[blockIdx.y * batch_width() + this_walker()] = total;
}

KERNEL real_dot(const Real *left, const Real *right, Index rows, double *partial) {
    const Index width = batch_width(), walker = this_walker();
    double total = 0;
    FOR_EACH(row, rows) total += left[row * width + walker] * right[row * width + walker];
    store_partial(total, partial);
}

KERNEL complex_dot(const Complex *left, const Complex *right, Index rows, Wide *partial) {
    const Index width = batch_width(), walker = this_walker();
    Wide total = {0, 0};
    FOR_EACH(row, rows) total = total + widen(left[row * width + walker] * right[row * width + walker]);
    store_partial(total, partial);
}

// Σ_g tr(A_g A_g) for A of shape (G, n, n, W), which has `lines` = G n rows of matrices. Each element is read once.
KERNEL exchange(const Complex *matrices, Index n, Index lines, Wide *partial) {
    const Index width = batch_width(), walker = this_walker();
    Wide total = {0, 0};
    FOR_EACH(line, lines) {
        const Index i = line % n;
        const Complex *matrix = matrices + (line - i) * n * width + walker;
        Complex pairs = {0, 0};
        for (Index j = 0; j < i; ++j)
            pairs = multiply_add(matrix[(i * n + j) * width], matrix[(j * n + i) * width], pairs);
        const Complex diagonal = matrix[(i * n + i) * width];
        total = total + widen(multiply_add(diagonal, diagonal, pairs + pairs));
    }
    store_partial(total, partial);
}
