// Misuses the stand-in on purpose, to show that its checks can fail.
//   usage: misuse streams|threads [ordered]
// With `ordered` the same work is done rightly.
#include <string>

#include "prototypes.h"

extern "C" {
CUresult cuDevicePrimaryCtxRetain(CUcontext*, CUdevice);
CUresult cuCtxSetCurrent(CUcontext);
CUresult cuStreamCreate(CUstream*, unsigned);
CUresult cuStreamSynchronize(CUstream);
CUresult cuMemAllocAsync(CUdeviceptr*, size_t, CUstream);
CUresult cuMemsetD8Async(CUdeviceptr, unsigned char, size_t, CUstream);
CUresult cuMemcpyHtoDAsync_v2(CUdeviceptr, const void*, size_t, CUstream);
CUresult cuModuleLoadData(CUmodule*, const void*);
CUresult cuModuleGetFunction(CUfunction*, CUmodule, const char*);
CUresult cuLaunchKernel(CUfunction, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, CUstream, void**, void**);
}

int main(int count, char** arguments) {
    bool is_ordered = count > 2;
    CUcontext context;
    CUstream first, second;
    CUdeviceptr matrix, places, values;
    cuDevicePrimaryCtxRetain(&context, 0), cuCtxSetCurrent(context);
    cuStreamCreate(&first, 1), cuStreamCreate(&second, 1);
    for (CUdeviceptr* buffer : {&matrix, &places, &values}) cuMemAllocAsync(buffer, 16, first), cuMemsetD8Async(*buffer, 0, 16, first);

    if (std::string(arguments[1]) == "streams") {
        if (is_ordered) cuStreamSynchronize(first);
        return cuMemsetD8Async(matrix, 1, 16, second);
    }
    CUmodule module;
    CUfunction scatter;
    long long targets[] = {0, is_ordered ? 1 : 0}, entries = 2;
    void* slots[] = {&matrix, &places, &values, &entries};
    cuMemcpyHtoDAsync_v2(places, targets, 16, first);
    cuModuleLoadData(&module, ".entry scatter("), cuModuleGetFunction(&scatter, module, "scatter");
    return cuLaunchKernel(scatter, 1, 1, 1, 32, 1, 1, 0, first, slots, nullptr);
}
