// Each walker's own matrices.

// out[walker, row] = packed[index[row], walker]: walkers first, as cuBLAS wants a batch. The block turns its tile in
// shared memory, so that both its reads and its writes are of neighbouring addresses.
KERNEL unpack(const Complex *__restrict__ packed, const int *__restrict__ index, Index rows,
              Complex *__restrict__ out) {
    __shared__ Complex tile[LANES][WALKERS + 1];  // the spare column spreads a column over the memory banks
    const unsigned thread = threadIdx.y * blockDim.x + threadIdx.x, lane = thread % LANES, neighbour = thread / LANES;
    for (Index first = Index(blockIdx.y) * LANES; first < rows; first += Index(gridDim.y) * LANES) {
        if (first + threadIdx.y < rows)
            tile[threadIdx.y][threadIdx.x] = packed[index[first + threadIdx.y] * batch_width() + this_walker()];
        __syncthreads();
        if (first + lane < rows)
            out[(Index(blockIdx.x) * blockDim.x + neighbour) * rows + first + lane] = tile[lane][neighbour];
        __syncthreads();
    }
}

// term = start + scale × term, one rung of Horner's scheme, for `rows` × W numbers in any layout.
KERNEL horner(const Complex *__restrict__ start, double scale, Index rows, Complex *__restrict__ term) {
    FOR_EACH(row, rows) {
        const Index at = row * batch_width() + this_walker();
        term[at] = start[at] + Real(scale) * term[at];
    }
}

// out = exp(A) start by Horner's scheme, in one launch, for A(i, k) = packed[index[i, k]]. The columns of the walker do
// not mix, so a block takes TILE of them through all terms, and each lane a row. The terms alternate between `spare`
// and `out`, which are (size, columns, W) like `start`.
KERNEL exponential(const Complex *__restrict__ packed, const int *__restrict__ index, const Complex *__restrict__ start,
                   Index size, Index columns, Index order, Complex *spare, Complex *out) {
    const Index width = batch_width(), walker = this_walker();
    for (Index first = Index(blockIdx.y) * TILE; first < columns; first += Index(gridDim.y) * TILE) {
        const auto at = [=](Index row, int t) { return (row * columns + first + t) * width + walker; };
        const Complex *total = start;
        for (Index term = order; term > 0; --term) {
            Complex *const following = term % 2 ? out : spare;
            for (Index i = threadIdx.y; i < size; i += LANES) {
                Complex sums[TILE] = {};
                for (Index k = 0; k < size; ++k) {
                    const Complex element = packed[index[i * size + k] * width + walker];
#pragma unroll
                    for (int t = 0; t < TILE; ++t)
                        if (first + t < columns) sums[t] = multiply_add(element, total[at(k, t)], sums[t]);
                }
#pragma unroll
                for (int t = 0; t < TILE; ++t)
                    if (first + t < columns) following[at(i, t)] = start[at(i, t)] + (Real(1) / term) * sums[t];
            }
            total = following;
            __syncthreads();
        }
    }
}

// Tile number `tile` of the product out(i, j) = Σ_k left(i, k) right(k, j), with its TILE × TILE sums in registers.
template <class Left, class Right, class Out>
__device__ inline void multiply_tile(Index tile, Index rows, Index inner, Index columns, Left left, Right right,
                                     Out out) {
    const Index across = (columns + TILE - 1) / TILE, i = tile / across * TILE, j = tile % across * TILE;
    Complex sums[TILE][TILE] = {};
    for (Index k = 0; k < inner; ++k) {
        Complex x[TILE], y[TILE];
        // A tile that overhangs the matrix repeats its first row or column, and does not store them.
#pragma unroll
        for (int t = 0; t < TILE; ++t) {
            x[t] = left(i + t < rows ? i + t : i, k);
            y[t] = right(k, j + t < columns ? j + t : j);
        }
#pragma unroll
        for (int t = 0; t < TILE * TILE; ++t)
            sums[t / TILE][t % TILE] = multiply_add(x[t / TILE], y[t % TILE], sums[t / TILE][t % TILE]);
    }
#pragma unroll
    for (int t = 0; t < TILE * TILE; ++t)
        if (i + t / TILE < rows && j + t % TILE < columns) out(i + t / TILE, j + t % TILE) = sums[t / TILE][t % TILE];
}

// out = left × right, (rows, columns, W). Element (i, k) of `left` is in row i × left_i + k × left_k of its batch, and
// likewise for `right`.
KERNEL multiply(const Complex *__restrict__ left, Index left_i, Index left_k, const Complex *__restrict__ right,
                Index right_k, Index right_j, Index rows, Index inner, Index columns, Index tiles,
                Complex *__restrict__ out) {
    const Index width = batch_width(), walker = this_walker();
    FOR_EACH(tile, tiles) {
        multiply_tile(
            tile, rows, inner, columns,
            [=](Index i, Index k) { return left[(i * left_i + k * left_k) * width + walker]; },
            [=](Index k, Index j) { return right[(k * right_k + j * right_j) * width + walker]; },
            [=](Index i, Index j) -> Complex & { return out[(i * columns + j) * width + walker]; });
    }
}

// out[i, j, g] = Σ_k packed[index[i, k], g] × right[k, j], with `tiles` tiles for each g.
KERNEL multiply_packed(const Complex *__restrict__ packed, const int *__restrict__ index,
                       const Complex *__restrict__ right, Index groups, Index rows, Index inner, Index columns,
                       Index tiles, Complex *__restrict__ out) {
    const Index width = batch_width(), walker = this_walker();
    FOR_EACH(item, groups * tiles) {
        const Index g = item / tiles;
        multiply_tile(
            item % tiles, rows, inner, columns,
            [=](Index i, Index k) { return packed[(index[i * inner + k] * groups + g) * width + walker]; },
            [=](Index k, Index j) { return right[(k * columns + j) * width + walker]; },
            [=](Index i, Index j) -> Complex & { return out[((i * columns + j) * groups + g) * width + walker]; });
    }
}

// Gauss–Jordan elimination with row pivoting takes [matrix | 1] to [1 | inverse], held in `identities` and
// `inverses`. One block for each walker.
KERNEL invert(const Complex *matrices, Index size, Complex *identities, Complex *inverses, Wide *determinants) {
    const Index width = batch_width(), walker = this_walker();
    const int n = int(size), lane = threadIdx.y;
    const auto at = [=](int i, int j) -> Complex & {
        return j < n ? identities[(i * n + j) * width + walker] : inverses[(i * n + j - n) * width + walker];
    };
    for (int item = lane; item < n * n; item += LANES) {
        at(item / n, item % n) = matrices[item * width + walker];
        at(item / n, n + item % n) = {Real(item % (n + 1) == 0), 0};
    }
    __syncthreads();

    Wide determinant = {1, 0};  // in double, whose range a large matrix may need
    for (int k = 0; k < n; ++k) {
        // Every lane finds the same pivot, which is cheaper than telling each other.
        int best = k;
        Complex pivot = at(k, k);
        for (int i = k + 1; i < n; ++i) {
            const Complex rival = at(i, k);
            if (squared_modulus(rival) > squared_modulus(pivot)) best = i, pivot = rival;
        }
        determinant = determinant * widen(pivot);
        __syncthreads();

        const Complex scale = reciprocal(pivot);
        for (int j = k + lane; j < 2 * n; j += LANES) {
            const Complex upper = at(k, j), lower = at(best, j);
            at(best, j) = -upper;  // one row changes sign, so that the determinant does not
            at(k, j) = scale * lower;
        }
        __syncthreads();

        const int remaining = 2 * n - k - 1;
        for (int item = lane; item < n * remaining; item += LANES) {
            const int i = item / remaining, j = k + 1 + item % remaining;
            if (i != k) at(i, j) = multiply_add(-at(i, k), at(k, j), at(i, j));
        }
        __syncthreads();
    }
    for (int item = lane; item < n * n; item += LANES) at(item / n, item % n) = {Real(item % (n + 1) == 0), 0};
    if (lane == 0) determinants[walker] = determinant;
}
