// A stand-in for cuBLAS and cuSOLVER, on the host's BLAS and LAPACK. It models only the forms of call that are used.
#include <cmath>

#include "device.h"

extern "C" {
// Fortran takes everything by address, and after that the length of each string.
double dnrm2_(const int* n, const double* x, const int* step);
void dgemm_(const char*, const char*, const int* m, const int* n, const int* k, const double* alpha, const double* a,
            const int* lda, const double* b, const int* ldb, const double* beta, double* c, const int* ldc, size_t, size_t);
void dtrsm_(const char*, const char*, const char*, const char*, const int* m, const int* n, const double* alpha,
            const double* a, const int* lda, double* b, const int* ldb, size_t, size_t, size_t, size_t);
void dsyrk_(const char*, const char*, const int* n, const int* k, const double* alpha, const double* a, const int* lda,
            const double* beta, double* c, const int* ldc, size_t, size_t);
void dpotrf_(const char*, const int* n, double* a, const int* lda, int* info, size_t);
void dgetrf_(const int* m, const int* n, double* a, const int* lda, int* swaps, int* info);
void dgeqrf_(const int* m, const int* n, double* a, const int* lda, double* tau, double* work, const int* length, int* info);
void dormqr_(const char*, const char*, const int* m, const int* n, const int* k, double* a, const int* lda,
             const double* tau, double* c, const int* ldc, double* work, const int* length, int* info, size_t, size_t);
}

// A handle belongs to the device that was current when it was made.
struct Handle {
    int device;
    CUstream stream;
};

template <class Opaque>
static void create(Opaque* handle) {
    Call call;
    state.counts["handles"]++;
    *handle = reinterpret_cast<Opaque>(new Handle{current, nullptr});
}

static Handle& use(void* handle) {
    require(static_cast<Handle*>(handle)->device == current, "a handle of another device");
    return *static_cast<Handle*>(handle);
}

static void destroy(void* handle) {
    Call call;
    state.counts["handles"]--;
    delete &use(handle);
}

// Held for the length of a call that does some operations. The real libraries load their kernels into what is then free.
struct Work : Call {
    Work(void* handle, double flops) : Call(use(handle).stream) {
        long long& least = state.counts.try_emplace("least_free", INT64_MAX).first->second;
        least = std::min<long long>(least, capacity() - state.memory[current].used);
        state.counts["flops"] += flops, state.counts["library_calls"]++;
    }
};

static const char* letter(cublasOperation_t operation) { return operation == CUBLAS_OP_T ? "T" : "N"; }
static const char* letter(cublasFillMode_t fill) { return fill == CUBLAS_FILL_MODE_UPPER ? "U" : "L"; }

// A matrix that has so many rows and columns once the operation has acted on it.
static double* reach_operand(const double* a, cublasOperation_t operation, int rows, int columns, int stride) {
    return operation == CUBLAS_OP_T ? reach_matrix(a, columns, rows, stride) : reach_matrix(a, rows, columns, stride);
}

static void potrf(cublasFillMode_t fill, int n, double* a, int lda, int* info) {
    double* matrix = reach_matrix(a, n, n, lda);
    int* reported = reach(info, 1);
    dpotrf_(letter(fill), &n, matrix, &lda, reported, 1);
    // Unlike LAPACK, cuSOLVER takes a pivot that is NaN for a good one.
    if (*reported > 0 && std::isnan(matrix[(*reported - 1) * (lda + 1LL)])) *reported = 0;
    *reported = setting("STANDIN_INFO", *reported);
}

// The real sizes are not documented. cuSOLVER 12 asks for 6.3 MB for the smallest geqrf. That of ormqr follows public
// reports: it grows with rows × reflectors.
static size_t geqrf_bytes(int64_t columns) { return 6300000 + 16 * 8 * 64 * columns; }
static const size_t geqrf_host_bytes = 100;
static long long ormqr_length(int m, int n, int k) { return 2LL * m * k + 64LL * n + 4160; }

extern "C" {
cublasStatus_t cublasCreate_v2(cublasHandle_t* handle) { return create(handle), CUBLAS_STATUS_SUCCESS; }
cublasStatus_t cublasDestroy_v2(cublasHandle_t handle) { return destroy(handle), CUBLAS_STATUS_SUCCESS; }
cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) { return create(handle), CUSOLVER_STATUS_SUCCESS; }
cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) { return destroy(handle), CUSOLVER_STATUS_SUCCESS; }
cusolverStatus_t cusolverDnCreateParams(cusolverDnParams_t* params) { return create(params), CUSOLVER_STATUS_SUCCESS; }
cusolverStatus_t cusolverDnDestroyParams(cusolverDnParams_t params) { return destroy(params), CUSOLVER_STATUS_SUCCESS; }

cublasStatus_t cublasSetStream_v2(cublasHandle_t handle, CUstream stream) {
    use(handle).stream = stream;
    return CUBLAS_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, CUstream stream) {
    use(handle).stream = stream;
    return CUSOLVER_STATUS_SUCCESS;
}

cublasStatus_t cublasDnrm2_v2(cublasHandle_t handle, int n, const double* x, int step, double* result) {
    Work work(handle, 2.0 * n);
    *result = dnrm2_(&n, reach_matrix(x, 1, n, step), &step);
    wait_for(acting);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDgemm_v2(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b, int m, int n, int k,
                              const double* alpha, const double* a, int lda, const double* b, int ldb, const double* beta,
                              double* c, int ldc) {
    Work work(handle, 2.0 * m * n * k);
    dgemm_(letter(op_a), letter(op_b), &m, &n, &k, alpha, reach_operand(a, op_a, m, k, lda), &lda,
           reach_operand(b, op_b, k, n, ldb), &ldb, beta, reach_matrix(c, m, n, ldc), &ldc, 1, 1);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDsyrk_v2(cublasHandle_t handle, cublasFillMode_t fill, cublasOperation_t op, int n, int k,
                              const double* alpha, const double* a, int lda, const double* beta, double* c, int ldc) {
    Work work(handle, 1.0 * n * n * k);
    dsyrk_(letter(fill), letter(op), &n, &k, alpha, reach_operand(a, op, n, k, lda), &lda, beta, reach_matrix(c, n, n, ldc),
           &ldc, 1, 1);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDtrsm_v2(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t fill, cublasOperation_t op,
                              cublasDiagType_t diagonal, int m, int n, const double* alpha, const double* a, int lda,
                              double* b, int ldb) {
    int size = side == CUBLAS_SIDE_LEFT ? m : n;
    Work work(handle, 1.0 * m * n * size);
    dtrsm_(side == CUBLAS_SIDE_LEFT ? "L" : "R", letter(fill), letter(op), diagonal == CUBLAS_DIAG_UNIT ? "U" : "N", &m, &n,
           alpha, reach_matrix(a, size, size, lda), &lda, reach_matrix(b, m, n, ldb), &ldb, 1, 1, 1, 1);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDgetrfBatched(cublasHandle_t handle, int n, double* const matrices[], int lda, int* swaps, int* infos,
                                   int count) {
    Work work(handle, 2.0 / 3 * n * n * n * count);
    for (int k = 0; k < count; k++)
        dgetrf_(&n, &n, reach_matrix(reach(matrices, count)[k], n, n, lda), &lda, reach(swaps + k * n, n), reach(infos + k, 1));
    state.counts["batched_lu"]++;
    return CUBLAS_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrfBatched(cusolverDnHandle_t handle, cublasFillMode_t fill, int n, double* matrices[], int lda,
                                         int* infos, int count) {
    Work work(handle, 1.0 / 3 * n * n * n * count);
    require(fill == CUBLAS_FILL_MODE_LOWER, "the batched potrf takes only the lower triangle");
    for (int k = 0; k < count; k++) potrf(fill, n, reach(matrices, count)[k], lda, infos + k);
    state.counts["batched_cholesky"]++;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrf_bufferSize(cusolverDnHandle_t handle, cublasFillMode_t, int n, double*, int, int* length) {
    Call call;
    use(handle);
    *length = n;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrf(cusolverDnHandle_t handle, cublasFillMode_t fill, int n, double* a, int lda, double* work,
                                  int length, int* info) {
    Work call(handle, 1.0 / 3 * n * n * n);
    if (length < n) return CUSOLVER_STATUS_INVALID_VALUE;
    std::memset(reach(work, length), 0xff, 8 * length);
    potrf(fill, n, a, lda, info);
    state.counts["cholesky"]++;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDgetrf_bufferSize(cusolverDnHandle_t handle, int m, int n, double*, int, int* length) {
    Call call;
    use(handle);
    *length = m * n;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDgetrf(cusolverDnHandle_t handle, int m, int n, double* a, int lda, double* work, int* swaps,
                                  int* info) {
    Work call(handle, 2.0 / 3 * m * n * n);
    std::memset(reach(work, m * n), 0xff, 8 * m * n);
    dgetrf_(&m, &n, reach_matrix(a, m, n, lda), &lda, reach(swaps, std::min(m, n)), reach(info, 1));
    state.counts["lu"]++;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnXgeqrf_bufferSize(cusolverDnHandle_t handle, cusolverDnParams_t, int64_t, int64_t n, cudaDataType,
                                             const void*, int64_t, cudaDataType, const void*, cudaDataType,
                                             size_t* on_device, size_t* on_host) {
    Call call;
    use(handle);
    *on_device = geqrf_bytes(n);
    *on_host = geqrf_host_bytes;
    return CUSOLVER_STATUS_SUCCESS;
}

#ifndef WITHOUT_GEQRF
cusolverStatus_t cusolverDnXgeqrf(cusolverDnHandle_t handle, cusolverDnParams_t params, int64_t m, int64_t n,
                                  cudaDataType type, void* a, int64_t lda, cudaDataType tau_type, void* tau,
                                  cudaDataType compute_type, void* work, size_t on_device, void* host_work, size_t on_host,
                                  int* info) {
    Work call(handle, 2.0 * n * n * (m - n / 3.0));
    use(params);
    bool f64 = type == CUDA_R_64F && tau_type == type && compute_type == type;
    if (!f64 || on_device < geqrf_bytes(n) || on_host < geqrf_host_bytes) return CUSOLVER_STATUS_INVALID_VALUE;
    std::memset(host_work, 0xff, on_host);
    int rows = m, columns = n, stride = lda, length = on_device / 8, *reported = reach(info, 1);
    dgeqrf_(&rows, &columns, reach_matrix(a, m, n, lda), &stride, reach(static_cast<double*>(tau), std::min(m, n)),
            reach(static_cast<double*>(work), length), &length, reported);
    *reported = setting("STANDIN_INFO", *reported);
    state.counts["qr"]++;
    return CUSOLVER_STATUS_SUCCESS;
}
#endif

cusolverStatus_t cusolverDnDormqr_bufferSize(cusolverDnHandle_t handle, cublasSideMode_t, cublasOperation_t, int m, int n,
                                             int k, const double*, int, const double*, const double*, int, int* length) {
    Call call;
    use(handle);
    if (ormqr_length(m, n, k) > INT32_MAX) return CUSOLVER_STATUS_INVALID_VALUE;
    *length = ormqr_length(m, n, k);
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDormqr(cusolverDnHandle_t handle, cublasSideMode_t side, cublasOperation_t op, int m, int n, int k,
                                  const double* a, int lda, const double* tau, double* c, int ldc, double* work, int length,
                                  int* info) {
    Work call(handle, 4.0 * m * n * k);
    require(side == CUBLAS_SIDE_LEFT, "a form of ormqr that is not modelled");
    if (k > m || length < ormqr_length(m, n, k)) return CUSOLVER_STATUS_INVALID_VALUE;
    dormqr_("L", op == CUBLAS_OP_T ? "T" : "N", &m, &n, &k, reach_matrix(a, m, k, lda), &lda, reach(tau, k),
            reach_matrix(c, m, n, ldc), &ldc, reach(work, length), &length, reach(info, 1), 1, 1);
    return CUSOLVER_STATUS_SUCCESS;
}
}
