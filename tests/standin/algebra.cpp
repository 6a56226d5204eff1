// A stand-in for cuBLAS and cuSOLVER, on the host's BLAS and LAPACK. It models only the forms of call that are used.
#include <algorithm>

#include "device.h"

extern "C" {
// Fortran takes everything by address, and after that the length of each string.
double dnrm2_(const int* n, const double* x, const int* step);
void dgemm_(const char*, const char*, const int* m, const int* n, const int* k, const double* alpha, const double* a,
            const int* lda, const double* b, const int* ldb, const double* beta, double* c, const int* ldc, size_t, size_t);
void dtrsm_(const char*, const char*, const char*, const char*, const int* m, const int* n, const double* alpha,
            const double* a, const int* lda, double* b, const int* ldb, size_t, size_t, size_t, size_t);
void dpotrf_(const char*, const int* n, double* a, const int* lda, int* info, size_t);
void dgetrf_(const int* m, const int* n, double* a, const int* lda, int* swaps, int* info);
void dgeqrf_(const int* m, const int* n, double* a, const int* lda, double* tau, double* work, const int* length, int* info);
void dormqr_(const char*, const char*, const int* m, const int* n, const int* k, double* a, const int* lda,
             const double* tau, double* c, const int* ldc, double* work, const int* length, int* info, size_t, size_t);
}

// A handle belongs to the device that was current when it was made.
template <class Handle>
static void create(Handle* handle) {
    Call call;
    state.handles++;
    *handle = reinterpret_cast<Handle>(new int(current));
}

static void use(void* handle) { require(*static_cast<int*>(handle) == current, "a handle of another device"); }

static void destroy(void* handle) {
    Call call;
    use(handle);
    state.handles--;
    delete static_cast<int*>(handle);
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

cublasStatus_t cublasDnrm2_v2(cublasHandle_t handle, int n, const double* x, int step, double* result) {
    Call call;
    use(handle);
    *result = dnrm2_(&n, reach_matrix(x, 1, n, step), &step);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDgemm_v2(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b, int m, int n, int k,
                              const double* alpha, const double* a, int lda, const double* b, int ldb, const double* beta,
                              double* c, int ldc) {
    Call call;
    use(handle);
    require(op_a == CUBLAS_OP_N && op_b == CUBLAS_OP_N, "a form of gemm that is not modelled");
    dgemm_("N", "N", &m, &n, &k, alpha, reach_matrix(a, m, k, lda), &lda, reach_matrix(b, k, n, ldb), &ldb, beta,
           reach_matrix(c, m, n, ldc), &ldc, 1, 1);
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDtrsm_v2(cublasHandle_t handle, cublasSideMode_t side, cublasFillMode_t fill, cublasOperation_t op,
                              cublasDiagType_t diagonal, int m, int n, const double* alpha, const double* a, int lda,
                              double* b, int ldb) {
    Call call;
    use(handle);
    require(side == CUBLAS_SIDE_LEFT && op == CUBLAS_OP_N, "a form of trsm that is not modelled");
    dtrsm_("L", fill == CUBLAS_FILL_MODE_UPPER ? "U" : "L", "N", diagonal == CUBLAS_DIAG_UNIT ? "U" : "N", &m, &n, alpha,
           reach_matrix(a, m, m, lda), &lda, reach_matrix(b, m, n, ldb), &ldb, 1, 1, 1, 1);
    return CUBLAS_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrf_bufferSize(cusolverDnHandle_t handle, cublasFillMode_t, int n, double*, int, int* length) {
    Call call;
    use(handle);
    *length = n;
    return CUSOLVER_STATUS_SUCCESS;
}

cusolverStatus_t cusolverDnDpotrf(cusolverDnHandle_t handle, cublasFillMode_t fill, int n, double* a, int lda, double* work,
                                  int length, int* info) {
    Call call;
    use(handle);
    if (length < n) return CUSOLVER_STATUS_INVALID_VALUE;
    std::memset(reach(work, length), 0xff, 8 * length);
    dpotrf_(fill == CUBLAS_FILL_MODE_UPPER ? "U" : "L", &n, reach_matrix(a, n, n, lda), &lda, reach(info, 1), 1);
    *reach(info, 1) = setting("STANDIN_INFO", *reach(info, 1));
    state.factorisations++;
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
    Call call;
    use(handle);
    std::memset(reach(work, m * n), 0xff, 8 * m * n);
    dgetrf_(&m, &n, reach_matrix(a, m, n, lda), &lda, reach(swaps, std::min(m, n)), reach(info, 1));
    state.factorisations++;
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
    Call call;
    use(handle), use(params);
    bool f64 = type == CUDA_R_64F && tau_type == type && compute_type == type;
    if (!f64 || on_device < geqrf_bytes(n) || on_host < geqrf_host_bytes) return CUSOLVER_STATUS_INVALID_VALUE;
    std::memset(host_work, 0xff, on_host);
    int rows = m, columns = n, stride = lda, length = on_device / 8, *reported = reach(info, 1);
    dgeqrf_(&rows, &columns, reach_matrix(a, m, n, lda), &stride, reach(static_cast<double*>(tau), std::min(m, n)),
            reach(static_cast<double*>(work), length), &length, reported);
    *reported = setting("STANDIN_INFO", *reported);
    state.factorisations++;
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
    Call call;
    use(handle);
    require(side == CUBLAS_SIDE_LEFT, "a form of ormqr that is not modelled");
    if (k > m || length < ormqr_length(m, n, k)) return CUSOLVER_STATUS_INVALID_VALUE;
    dormqr_("L", op == CUBLAS_OP_T ? "T" : "N", &m, &n, &k, reach_matrix(a, m, k, lda), &lda, reach(tau, k),
            reach_matrix(c, m, n, ldc), &ldc, reach(work, length), &length, reach(info, 1), 1, 1);
    return CUSOLVER_STATUS_SUCCESS;
}
}
