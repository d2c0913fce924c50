// Runs a circuit (see circuit.py), which is how the minors of determinant strings are built from each other.
//
// One block takes its walkers through every stage, and through every point of the circle that small pivots call for,
// since only the device knows how many points that is. The grid covers the walkers from `first` on of a batch that is
// `width` wide, and `room` is (blocks, registers, a block's walkers).

KERNEL run_circuit(const Complex *__restrict__ batch, Index inputs, Index first, Index width,
                   const int *__restrict__ pivots, Index pivot_count, Index degree, const int *__restrict__ stages,
                   Index stage_count, const int *__restrict__ pointers, const int *__restrict__ left,
                   const int *__restrict__ right, const Real *__restrict__ weights, const int *__restrict__ outputs,
                   Index output_count, Complex *room, Complex *__restrict__ out) {
    const Index walker = first + this_walker(), lane = threadIdx.y, first_sum = 1 + inputs + pivot_count;
    Complex *const own = room + blockIdx.x * (first_sum + stages[stage_count]) * blockDim.x + threadIdx.x;
    const auto value = [=](Index number) -> Complex & { return own[number * blockDim.x]; };
    const auto is_small = [](Complex pivot) { return squared_modulus(pivot) < Real(SMALL_PIVOT * SMALL_PIVOT); };

    int small = 0;
    for (Index k = lane; k < pivot_count; k += LANES) small += is_small(batch[pivots[k] * width + walker]);
    const int points = 1 + int(degree) * sum_over_lanes(small);
    __shared__ int points_of[WALKERS];
    if (lane == 0) points_of[threadIdx.x] = points, value(0) = {1, 0};
    for (Index row = lane; row < inputs; row += LANES) value(1 + row) = batch[row * width + walker];
    __syncthreads();
    int most = 0;
    for (unsigned other = 0; other < blockDim.x; ++other) most = points_of[other] > most ? points_of[other] : most;

    // A walker that needs fewer points than its neighbours only keeps them company at the barriers.
    for (int point = 0; point < most; ++point) {
        const bool working = point < points;
        const Real angle = Real(2 * 3.14159265358979323846) * point / points;
        for (Index k = lane; working && k < pivot_count; k += LANES) {
            Complex pivot = batch[pivots[k] * width + walker];
            if (is_small(pivot)) pivot = pivot + Complex{cos(angle), sin(angle)};
            value(1 + pivots[k]) = pivot;
            value(1 + inputs + k) = reciprocal(pivot);
        }
        __syncthreads();
        for (Index stage = 0; stage < stage_count; ++stage) {
            for (Index sum = stages[stage] + lane; working && sum < stages[stage + 1]; sum += LANES) {
                const int middle = pointers[2 * sum + 1], end = pointers[2 * sum + 2];
                Complex total = {0, 0};
                for (int term = pointers[2 * sum]; term < middle; ++term)
                    total = total + weights[term] * value(left[term]);
                for (int term = middle; term < end; ++term)
                    total = multiply_add(weights[term] * value(left[term]), value(right[term]), total);
                value(first_sum + sum) = total;
            }
            __syncthreads();
        }
        for (Index k = lane; working && k < output_count; k += LANES) {
            const Complex share = (Real(1) / points) * value(outputs[k]);
            out[k * width + walker] = point ? out[k * width + walker] + share : share;
        }
        __syncthreads();
    }
}
