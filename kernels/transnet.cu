// The kernels of the CUDA backend. All arithmetic is f64 and all indices are 64-bit.
//
// Matrices are stored by columns, and x of the grid always runs down a column, so every warp reads and writes
// consecutive words. y strides over columns, since a grid stops at 65,535 there. No thread talks to another, which also
// lets the tests run this file on a CPU.
//
// The first kernels serve collocation. The last two serve the energy loss.

typedef long long Index;

// What an address in a table of jobs points to. The stand-in for the driver checks each such use.
#ifndef POINTER
#define POINTER(Type, address) ((Type*)(address))
#endif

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

// A block of a matrix, or the transpose of one. Its sides are short enough for 32 bits, but its entries may not be.
struct View {
    Index address;
    int row_stride, column_stride;
};

struct Entries {
    double* first;
    Index row_stride, column_stride;

    __device__ Entries(View view)
        : first(POINTER(double, view.address)), row_stride(view.row_stride), column_stride(view.column_stride) {}
    __device__ double& operator()(Index i, Index j) const { return first[i * row_stride + j * column_stride]; }
};

// In the order of `Operation` in src/linalg/cuda/program.rs, which says what each does.
enum Operation {
    ADD_PRODUCT, ADD, ADD_IDENTITY, COPY, SET_IDENTITY, SCATTER, MIRROR, SOLVE, SOLVE_UNIT,
    FIND_SCALES, SCALE_COLUMNS, SWAP_COLUMNS, CHECK_SYMMETRY, CHECK_DIAGONAL
};

// One operation on small matrices. The target, or for SCATTER the block, has `height` rows and `width` columns.
struct Instruction {
    Index first_thread;
    int operation, height, width, depth;
    double factor;
    View target, left, right;
};

// A thread sums 4 × 4 entries in registers. Its rows lie a quarter of the height apart, so that a warp reads down a column.
__device__ inline void add_product(const Instruction& job, Index thread) {
    Entries sum(job.target), left(job.left), right(job.right);
    Index spacing = (job.height + 3) / 4, rows[4], columns[4];
#pragma unroll
    for (int k = 0; k < 4; k++) {
        rows[k] = thread % spacing + k * spacing;
        columns[k] = thread / spacing * 4 + k;
    }
    double tile[4][4] = {};
    for (Index inner = 0; inner < job.depth; inner++) {
        double a[4], b[4];
#pragma unroll
        for (int k = 0; k < 4; k++) {
            a[k] = rows[k] < job.height ? left(rows[k], inner) : 0.0;
            b[k] = columns[k] < job.width ? right(inner, columns[k]) : 0.0;
        }
#pragma unroll
        for (int k = 0; k < 16; k++) tile[k / 4][k % 4] = fma(a[k % 4], b[k / 4], tile[k / 4][k % 4]);
    }
#pragma unroll
    for (int k = 0; k < 16; k++) {
        Index i = rows[k % 4], j = columns[k / 4];
        if (i < job.height && j < job.width) sum(i, j) += job.factor * tile[k / 4][k % 4];
    }
}

// Row i of the target becomes itself times the inverse of an upper triangle.
__device__ inline void solve(const Instruction& job, Index i) {
    Entries x(job.target), triangle(job.left);
    for (Index j = 0; j < job.width; j++) {
        double rest = x(i, j);
        for (Index k = 0; k < j; k++) rest = fma(-x(i, k), triangle(k, j), rest);
        x(i, j) = job.operation == SOLVE_UNIT ? rest : rest / triangle(j, j);
    }
}

// The swaps are LAPACK's, which count from 1. One that a singular matrix has sent into the padding is left out.
__device__ inline void swap_columns(const Instruction& job, Index i) {
    Entries x(job.target);
    const int* swaps = POINTER(int, job.right.address);
    for (Index j = 0; j < job.width; j++) {
        Index other = swaps[j] - 1;
        if (other <= j || other >= job.width) continue;
        double kept = x(i, j);
        x(i, j) = x(i, other);
        x(i, other) = kept;
    }
}

__device__ inline bool is_finite(double value) { return fabs(value) <= 1.7976931348623157e308; }

// The operations that take a thread for each entry (i, j), or for each entry (i, i) of the diagonal.
__device__ inline void act_on_entry(const Instruction& job, Index i, Index j) {
    Entries target(job.target);
    if (job.operation == ADD) {
        target(i, j) += job.factor * Entries(job.left)(i, j);
    } else if (job.operation == ADD_IDENTITY) {
        target(i, i) += job.factor;
    } else if (job.operation == COPY) {
        target(i, j) = Entries(job.left)(i, j);
    } else if (job.operation == SET_IDENTITY) {
        target(i, j) = i == j ? 1.0 : 0.0;
    } else if (job.operation == SCATTER) {
        // Scatters share their lists of places. The two strides tell where those of the rows and of the columns start.
        const int* places = POINTER(int, job.right.address);
        target(places[job.right.row_stride + i], places[job.right.column_stride + j]) += Entries(job.left)(i, j);
    } else if (job.operation == MIRROR) {
        if (i < j) target(i, j) = target(j, i);
    } else if (job.operation == FIND_SCALES) {
        double scale = 1.0 / sqrt(fabs(Entries(job.left)(i, i)));
        target(i, 0) = is_finite(scale) ? scale : 1.0;
    } else if (job.operation == SCALE_COLUMNS) {
        target(i, j) *= Entries(job.left)(j, 0);
    } else if (job.operation == CHECK_SYMMETRY) {
        if (i <= j) return;
        double size = sqrt(fabs(target(i, i))) * sqrt(fabs(target(j, j))) + fabs(target(i, j));
        if (!(fabs(target(i, j) - target(j, i)) <= job.factor * size)) atomicMax(POINTER(int, job.right.address), 1);
    } else if (job.operation == CHECK_DIAGONAL) {
        if (!is_finite(target(i, i))) atomicMax(POINTER(int, job.right.address), 1);
    }
}

// Carries out one instruction for each of many elements or fronts, whose matrices may have any sizes.
extern "C" __global__ void instructions(const Instruction* __restrict__ jobs, Index count) {
    const Instruction* found = job_of(row(), jobs, count);
    if (found == jobs + count) return;
    Instruction job = *found;
    Index thread = row() - job.first_thread;
    if (job.operation == ADD_PRODUCT) add_product(job, thread);
    else if (job.operation == SOLVE || job.operation == SOLVE_UNIT) solve(job, thread);
    else if (job.operation == SWAP_COLUMNS) swap_columns(job, thread);
    else act_on_entry(job, thread % job.height, thread / job.height);
}

// The factors of a front, in the notation of src/linalg/cuda/substitution.rs. Each of the two has a column for each
// pivot, and a row for each unknown of the border and then for each pivot. It has a thread for each of those rows.
struct Front {
    Index first_thread, factors[2], border;
};

enum Phase { FORWARD_PIVOTS, FORWARD_BORDER, BACKWARD_BORDER, BACKWARD_PIVOTS };

// One phase of a substitution, for fronts that do not depend on each other. `places` has the unknown of each thread.
// `loads` holds `copies` matrices of `unknowns` rows and `sides` columns. Fronts that share an unknown of their borders add
// to different copies of it, and its place is then `copy·unknowns + unknown`. The solution replaces the first copy.
extern "C" __global__ void substitute(Index phase, Index is_transposed, const Front* __restrict__ fronts, Index count,
                                      const int* __restrict__ places, double* loads, double* between, Index unknowns,
                                      Index copies, Index sides) {
    const Front* front = job_of(row(), fronts, count);
    if (front == fronts + count) return;
    Index i = row() - front->first_thread, size = front[1].first_thread - front->first_thread, border = front->border;
    if ((i < border) != (phase == FORWARD_BORDER)) return;
    const double* lower = POINTER(double, front->factors[is_transposed]);
    const double* upper = POINTER(double, front->factors[1 - is_transposed]);
    const int* place = places + front->first_thread;
    for (Index side = blockIdx.y; side < sides; side += gridDim.y) {
        double *x = loads + side * unknowns, *y = between + side * unknowns, sum = 0.0;
        if (phase == FORWARD_PIVOTS) {
            for (Index k = border; k < size; k++) {
                double load = 0.0;
                for (Index copy = 0; copy < copies; copy++) load += x[copy * sides * unknowns + place[k]];
                sum = fma(upper[(i - border) * size + k], load, sum);
            }
            y[place[i]] = sum;
        } else if (phase == BACKWARD_BORDER) {
            for (Index k = 0; k < border; k++) sum = fma(upper[(i - border) * size + k], x[place[k] % (int)unknowns], sum);
            y[place[i]] -= sum;
        } else {
            for (Index k = border; k < size; k++) sum = fma(lower[(k - border) * size + i], y[place[k]], sum);
            if (phase == BACKWARD_PIVOTS) x[place[i]] = sum;
            else x[place[i] / unknowns * sides * unknowns + place[i] % unknowns] -= sum;
        }
    }
}
