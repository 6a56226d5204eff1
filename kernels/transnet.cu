// The kernels of the CUDA backend. All arithmetic is f64 and all indices are 64-bit.
//
// Matrices are stored by columns, and x of the grid always runs down a column, so every warp reads and writes
// consecutive words. y strides over columns, since a grid stops at 65,535 there. No thread talks to another, which also
// lets the tests run this file on a CPU.

typedef long long Index;

// One derivative times one coefficient for each point. Terms with the same target follow each other.
struct Term {
    Index target;   // where its sum goes; each kernel says what that means
    Index partial;  // 0 the value; 1 to 3 x, y, z; 4 to 9 xx, xy, xz, yy, yz, zz
};

enum Activation { TANH, SINE, CHEBYSHEV };

struct Neuron {
    double x, y, z, b;
};

// The activation at one point, with its first two derivatives.
struct Jet {
    double value, slope, curvature;
};

__device__ inline Index row() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }

// `points` holds all x, then all y, then all z, measured from the network's centre.
__device__ inline Jet activate(Index activation, Neuron w, const double* __restrict__ points, Index count, Index p) {
    double bias = activation == CHEBYSHEV ? 0.0 : w.b;
    double t = fma(w.z, points[2 * count + p], fma(w.y, points[count + p], fma(w.x, points[p], bias)));
    Jet s;
    if (activation == CHEBYSHEV) {
        // b is the degree. The recurrence is that of the second kind, with its derivative.
        double u = 0.0, before = -1.0, slope = 0.0, slope_before = 0.0;
        for (int k = (int)fmin(w.b, 255.0); k > 0; k--) {
            double next = fma(2.0 * t, u, -before), next_slope = fma(2.0 * t, slope, fma(2.0, u, -slope_before));
            before = u, u = next, slope_before = slope, slope = next_slope;
        }
        s.value = fma(t, u, -before);
        s.slope = w.b * u;
        s.curvature = w.b * slope;
    } else if (activation == SINE) {
        sincos(t, &s.value, &s.slope);
        s.curvature = -s.value;
    } else {
        // 1 - tanh² would lose the slope's digits where the neuron saturates.
        double e = expm1(2.0 * fmin(fabs(t), 40.0)), inverse = 1.0 / (e + 2.0);
        s.value = copysign(e * inverse, t);
        s.slope = 4.0 * (e + 1.0) * inverse * inverse;
        s.curvature = -2.0 * s.value * s.slope;
    }
    return s;
}

__device__ inline double derivative(Index partial, Neuron w, Jet s) {
    if (partial == 0) return s.value;
    if (partial < 4) return (partial == 1 ? w.x : partial == 2 ? w.y : w.z) * s.slope;
    double first = partial < 7 ? w.x : partial < 9 ? w.y : w.z;
    double second = partial == 4 ? w.x : partial == 5 || partial == 7 ? w.y : w.z;
    return first * second * s.curvature;
}

// One launch serves a batch of jobs. Each has a run of the threads along x, and its fields are indices into the arrays of the
// launch. This finds the job of a thread, or a last one that only marks the end.
template <class Job>
__device__ inline const Job* job_of(Index thread, const Job* __restrict__ jobs, Index count) {
    Index low = 0, high = count;
    while (low < high) {
        Index middle = (low + high + 1) / 2;
        if (jobs[middle].first_thread <= thread) low = middle;
        else high = middle - 1;
    }
    return jobs + low;
}

struct Network {
    Index activation, first_neuron, width;
};

// What one network adds to the rows of some points.
struct Side {
    Network network;
    Index first_coordinate, first_term, term_count, first_coefficient;
};

// It has a thread for each point. Two sides may add to the same entries, so one thread does all.
struct Chunk {
    Index first_thread, first_side;
};

// Adds the entries of many networks to a matrix. A target is the index of the entry for the first point and the first neuron.
extern "C" __global__ void features(double* __restrict__ matrix, Index stride, const Chunk* __restrict__ chunks,
                                    Index chunk_count, const Side* __restrict__ sides,
                                    const Neuron* __restrict__ neurons, const double* __restrict__ points,
                                    const Term* __restrict__ terms, const double* __restrict__ coefficients) {
    const Chunk* chunk = job_of(row(), chunks, chunk_count);
    if (chunk == chunks + chunk_count) return;
    Index p = row() - chunk->first_thread, count = chunk[1].first_thread - chunk->first_thread;
    for (Index k = chunk->first_side; k < chunk[1].first_side; k++) {
        Side side = sides[k];
        const Term* own = terms + side.first_term;
        for (Index m = blockIdx.y; m < side.network.width; m += gridDim.y) {
            Neuron w = neurons[side.network.first_neuron + m];
            Jet s = activate(side.network.activation, w, points + side.first_coordinate, count, p);
            double sum = 0.0;
            for (Index t = 0; t < side.term_count; t++) {
                sum = fma(coefficients[side.first_coefficient + t * count + p], derivative(own[t].partial, w, s), sum);
                if (t + 1 == side.term_count || own[t + 1].target != own[t].target) {
                    matrix[own[t].target + m * stride + p] += sum;
                    sum = 0.0;
                }
            }
        }
    }
}

// Raises `largest[target]` to the largest magnitude among those entries, which gives the loss weights. y runs over the
// targets. Doubles that are not negative are ordered as their bits are.
extern "C" __global__ void peaks(unsigned long long* largest, Index targets, Index activation,
                                 const Neuron* __restrict__ neurons, Index width, const double* __restrict__ points,
                                 Index count, const Term* __restrict__ terms, Index term_count,
                                 const double* __restrict__ coefficients) {
    Index p = row();
    if (p >= count) return;
    for (Index target = blockIdx.y; target < targets; target += gridDim.y) {
        Index first = 0;
        while (first < term_count && terms[first].target < target) first++;
        if (first == term_count || terms[first].target != target) continue;
        double peak = 0.0;
        for (Index m = 0; m < width; m++) {
            Neuron w = neurons[m];
            Jet s = activate(activation, w, points, count, p);
            double sum = 0.0;
            for (Index k = first; k < term_count && terms[k].target == target; k++)
                sum = fma(coefficients[k * count + p], derivative(terms[k].partial, w, s), sum);
            peak = fmax(peak, fabs(sum));
        }
        atomicMax(largest + target, (unsigned long long)__double_as_longlong(peak));
    }
}

// Derivatives of a solution at many points, one term after another. A target is the start of an output layer. y runs
// over groups of four terms, which share each activation.
extern "C" __global__ void evaluate(double* __restrict__ values, Index activation, const Neuron* __restrict__ neurons,
                                    Index width, const double* __restrict__ points, Index count,
                                    const Term* __restrict__ terms, Index term_count,
                                    const double* __restrict__ weights) {
    Index p = row();
    if (p >= count) return;
    for (Index first = 4 * (Index)blockIdx.y; first < term_count; first += 4 * (Index)gridDim.y) {
        double sums[4] = {0.0, 0.0, 0.0, 0.0};
        // The constant neuron comes last, so that a large offset is rounded only once.
        for (Index m = width - 1; m >= 0; m--) {
            Neuron w = neurons[m];
            Jet s = activate(activation, w, points, count, p);
#pragma unroll
            for (int k = 0; k < 4; k++)
                if (first + k < term_count) {
                    Term term = terms[first + k];
                    sums[k] = fma(weights[term.target + m], derivative(term.partial, w, s), sums[k]);
                }
        }
#pragma unroll
        for (int k = 0; k < 4; k++)
            if (first + k < term_count) values[(first + k) * count + p] = sums[k];
    }
}

// Writes single entries: right-hand sides, traces and the ridge.
extern "C" __global__ void scatter(double* __restrict__ matrix, const Index* __restrict__ places,
                                   const double* __restrict__ values, Index count) {
    Index k = row();
    if (k < count) matrix[places[k]] = values[k];
}

// Copies the upper triangle of `from`. Row i goes to `rows[i]`, unless that is negative, and column j to `columns[j]`.
extern "C" __global__ void copy_upper(double* __restrict__ to, Index to_stride, const double* __restrict__ from,
                                      Index from_stride, const Index* __restrict__ rows, Index height,
                                      const Index* __restrict__ columns, Index width) {
    Index i = row();
    if (i >= height || rows[i] < 0) return;
    for (Index j = blockIdx.y; j < width; j += gridDim.y)
        if (j >= i) to[columns[j] * to_stride + rows[i]] = from[j * from_stride + i];
}

// Clears all but the upper triangle of the first `rank` rows: the reflectors, and the slab that they came from.
extern "C" __global__ void keep_upper(double* matrix, Index height, Index width, Index rank) {
    Index i = row();
    if (i >= height) return;
    for (Index j = blockIdx.y; j < width; j += gridDim.y)
        if (i > j || i >= rank) matrix[j * height + i] = 0.0;
}
