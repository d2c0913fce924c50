// Brings walkers, (rows, n, W), to a triangular form by column operations, in place. One block for each walker.
// Columns are exchanged by the CPU's rule, so both devices give the same form and not just the same state.

KERNEL triangulate(Complex *orbitals, Index rows, Index n, Index inactive, Index seen, Wide *factors) {
    constexpr Real NEGLIGIBLE = 1e-17;  // beside columns of length about 1; its square is still a normal float
    const Index width = batch_width(), walker = this_walker(), lane = threadIdx.y;
    const auto at = [=](Index p, Index k) -> Complex & { return orbitals[(p * n + k) * width + walker]; };
    // In row p, the exchanges that row k calls for. One column changes sign, so that the state does not.
    const auto exchange_columns = [=](Index p, Index k) {
        Real largest = squared_modulus(at(k, k));
        for (Index other = k + 1; other < n; ++other) {
            const Real rival = squared_modulus(at(k, other));
            if (rival > 4 * largest) {
                const Complex mine = at(p, k);
                at(p, k) = at(p, other);
                at(p, other) = -mine;
                largest = rival;
            }
        }
    };
    Wide factor = {1, 0};

    // Clear each of the first n rows right of the diagonal, and the inactive ones left of it too.
    for (Index k = 0; k < n; ++k) {
        for (Index p = k + 1 + lane; p < rows; p += LANES) exchange_columns(p, k);
        __syncthreads();
        if (lane == 0) exchange_columns(k, k);
        __syncthreads();

        const Complex pivot = at(k, k), inverse = reciprocal(pivot);
        const Index first = k < inactive ? 0 : k + 1;
        const bool usable = squared_modulus(pivot) > 4 * NEGLIGIBLE * NEGLIGIBLE;
        for (Index p = k + 1 + lane; p < rows; p += LANES) {
            const Complex scaled = inverse * at(p, k);
            for (Index other = first; usable && other < n; ++other)
                if (other != k) at(p, other) = multiply_add(-scaled, at(k, other), at(p, other));
            if (k < inactive) at(p, k) = scaled;
        }
        if (k < inactive) factor = factor * widen(pivot);
        __syncthreads();
        for (Index other = first + lane; other < n; other += LANES) at(k, other) = {Real(other == k), 0};
    }
    __syncthreads();

    // Gram–Schmidt over the first `seen` rows, from the last column back, which keeps the zeros.
    for (Index k = n - 1; k >= inactive; --k) {
        Real square = 0;
        for (Index p = k + lane; p < seen; p += LANES) square += squared_modulus(at(p, k));
        const Real length = sqrt(sum_over_lanes(square));
        factor = double(length) * factor;
        for (Index p = k + lane; p < rows; p += LANES) at(p, k) = (1 / length) * at(p, k);
        __syncthreads();
        for (Index other = lane; other < k; other += LANES) {
            Complex overlap = {0, 0};
            for (Index p = k; p < seen; ++p) overlap = multiply_add({at(p, k).re, -at(p, k).im}, at(p, other), overlap);
            for (Index p = k; p < rows; ++p) at(p, other) = multiply_add(-overlap, at(p, k), at(p, other));
        }
        __syncthreads();
    }
    if (lane == 0) factors[walker] = factor;
}
