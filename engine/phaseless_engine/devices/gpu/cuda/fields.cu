// The auxiliary fields.

// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC '11), in place on a counter.
__device__ inline void philox(unsigned (&words)[4], unsigned low_key, unsigned high_key) {
    for (int round = 0; round < 10; ++round) {
        const unsigned long long first = 0xD2511F53ull * words[0], second = 0xCD9E8D57ull * words[2];
        words[0] = unsigned(second >> 32) ^ words[1] ^ low_key;
        words[1] = unsigned(second);
        words[2] = unsigned(first >> 32) ^ words[3] ^ high_key;
        words[3] = unsigned(first);
        low_key += 0x9E3779B9u;
        high_key += 0xBB67AE85u;
    }
}

// Two normal numbers from two words. It reads the bits as the CPU does, so both walk the same path.
__device__ inline void box_muller(unsigned radial, unsigned angular, Real &first, Real &second) {
    const Real uniform = Real(float(radial) + 0.5f) * Real(1 / 4294967296.0);
    const Real half_radius = sqrt(-log(uniform));  // r / √2
    const Real angle = Real(int(angular) >> 2) * Real(3.14159265358979323846 / 2147483648.0);
    const Real sine = sin(angle), cosine = cos(angle);
    first = (angular & 1 ? half_radius : -half_radius) * (cosine - sine);
    second = (angular & 2 ? half_radius : -half_radius) * (cosine + sine);
}

// `out` is (4 × groups, W).
KERNEL normals(Index low_key, Index high_key, Index step, Index first_walker, Index groups, Real *out) {
    const Index width = batch_width(), walker = this_walker();
    FOR_EACH(group, groups) {
        unsigned words[4] = {unsigned(first_walker + walker), unsigned(group), unsigned(step), unsigned(step >> 32)};
        philox(words, unsigned(low_key), unsigned(high_key));
        Real *four = out + 4 * group * width + walker;
        box_muller(words[0], words[1], four[0], four[width]);
        box_muller(words[2], words[3], four[2 * width], four[3 * width]);
    }
}

// One block for each walker.
KERNEL shift_fields(const Real *__restrict__ normals, const Complex *__restrict__ force_bias, Index rows,
                    double timestep, Complex *__restrict__ fields, Wide *log_importance, int *counts) {
    const Index width = batch_width(), walker = this_walker();
    const Real root = Real(sqrt(timestep));
    Wide total = {0, 0};
    int zeroed = 0;
    FOR_EACH(row, rows) {
        const Index at = row * width + walker;
        const Complex bias = force_bias[at];
        Complex shift = {root * bias.im, -root * bias.re};
        if (squared_modulus(shift) > Real(FORCE_BIAS_LIMIT * FORCE_BIAS_LIMIT)) {
            shift = {0, 0};
            ++zeroed;
        }
        const Real x = normals[at];
        fields[at] = {root * shift.im, root * (x - shift.re)};
        total = total + widen(shift * Complex{x - shift.re / 2, -shift.im / 2});
    }
    total = sum_over_lanes(total);
    zeroed = sum_over_lanes(zeroed);
    if (threadIdx.y == 0) {
        log_importance[walker] = total;
        counts[walker] += zeroed;
    }
}

// The five sums of `Device.field_sums`, (5, W). One block for each walker.
KERNEL field_sums(const Real *normals, const Real *first, const Real *second, const Complex *force_bias, Index rows,
                  double *out) {
    const Index width = batch_width(), walker = this_walker();
    double totals[5] = {};
    FOR_EACH(row, rows) {
        const Index at = row * width + walker;
        const Real x = normals[at];
        const Complex bias = force_bias[at];
        totals[0] += x * first[at];
        totals[1] += x * second[at];
        totals[2] += x * bias.im;
        totals[3] += bias.re * bias.re;
        totals[4] += bias.im * bias.im;
    }
#pragma unroll
    for (int sum = 0; sum < 5; ++sum) {
        const double total = sum_over_lanes(totals[sum]);
        if (threadIdx.y == 0) out[sum * width + walker] = total;
    }
}
