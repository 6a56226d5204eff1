// A stand-in for the CUDA driver. It runs the real kernel source as host code, one thread after another.
//
//   STANDIN_DEVICES   the number of devices (1)
//   STANDIN_VERSION   that of CUDA which the driver supports (12000)
//   STANDIN_RATIO     how many times slower f64 is than f32 (2, as on an A100, whose other figures it gives)
//   STANDIN_BUSY      this device cannot be opened
//   STANDIN_MEMORY    the bytes of each (16 GiB)
//   STANDIN_FAIL_AT   this allocation, counted from 1, and all later ones find no memory
//   STANDIN_OLD       the first PTX is refused as too new
//   STANDIN_INFO      the devInfo that geqrf and potrf report
//   STANDIN_REPORT    a file for counts of leaks, bytes copied and calls, written at exit
#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <tuple>

#include "device.h"

namespace kernels {
struct Place {
    unsigned x, y;
};
Place threadIdx, blockIdx, blockDim, gridDim;

void atomicMax(unsigned long long* target, unsigned long long value) { *target = std::max(*target, value); }

long long __double_as_longlong(double value) {
    long long bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

#undef __global__
#undef __device__
#define __global__ __attribute__((visibility("hidden")))
#define __device__
#include "../../kernels/transnet.cu"

template <class T>
T argument(void* slot) {
    static_assert(sizeof(T) == 8, "the product passes every argument as 8 bytes");
    if constexpr (std::is_pointer_v<T>) return reach(*static_cast<T*>(slot), 0);
    else return *static_cast<T*>(slot);
}

template <class... T>
std::function<void(void**)> launcher(void (*kernel)(T...)) {
    return [kernel](void** slots) {
        auto next = [&] { return *slots++; };
        std::tuple<T...> arguments{argument<T>(next())...};
        for (blockIdx.y = 0; blockIdx.y < gridDim.y; blockIdx.y++)
            for (blockIdx.x = 0; blockIdx.x < gridDim.x; blockIdx.x++)
                for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++) std::apply(kernel, arguments);
    };
}

std::map<std::string, std::function<void(void**)>> table{
    {"features", launcher(features)}, {"peaks", launcher(peaks)},           {"evaluate", launcher(evaluate)},
    {"scatter", launcher(scatter)},   {"copy_upper", launcher(copy_upper)}, {"keep_upper", launcher(keep_upper)},
};
}  // namespace kernels

static int devices() { return setting("STANDIN_DEVICES", 1); }

template <class T>
static CUresult answer(T* out, T value) {
    *out = value;
    return CUDA_SUCCESS;
}

extern "C" {
CUresult cuInit(unsigned flags) { return flags ? CUDA_ERROR_INVALID_VALUE : devices() ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE; }
CUresult cuDriverGetVersion(int* version) { return answer(version, int(setting("STANDIN_VERSION", 12000))); }
CUresult cuDeviceGetCount(int* count) { return answer(count, devices()); }
CUresult cuDeviceTotalMem_v2(size_t* bytes, CUdevice) { return answer(bytes, capacity()); }

CUresult cuDeviceGet(CUdevice* device, int ordinal) {
    return ordinal < devices() ? answer(device, ordinal) : CUDA_ERROR_INVALID_DEVICE;
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute which, CUdevice) {
    if (which == CU_DEVICE_ATTRIBUTE_CLOCK_RATE) return answer(value, 1410000);
    if (which == CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT) return answer(value, 108);
    require(which == CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, "an attribute that is not modelled");
    return answer(value, int(setting("STANDIN_RATIO", 2)));
}

CUresult cuDeviceGetName(char* name, int length, CUdevice) {
    std::snprintf(name, length, "stand-in (no GPU)");
    return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
    std::lock_guard lock(state.mutex);
    if (device == setting("STANDIN_BUSY", -1)) return CUDA_ERROR_OUT_OF_MEMORY;
    state.contexts++, state.opened++;
    return answer(context, reinterpret_cast<CUcontext>(intptr_t{device} + 1));
}

CUresult cuDevicePrimaryCtxRelease_v2(CUdevice) {
    std::lock_guard lock(state.mutex);
    require(state.contexts-- > 0, "a context is released twice");
    require(state.contexts > 0 || (state.allocations.empty() && !state.handles), "memory or a handle outlives its context");
    return CUDA_SUCCESS;
}

CUresult cuCtxSetCurrent(CUcontext context) { return answer(&current, int(reinterpret_cast<intptr_t>(context)) - 1); }

CUresult cuCtxSynchronize() {
    Call call;
    state.waits++;
    return CUDA_SUCCESS;
}

CUresult cuMemGetInfo_v2(size_t* free, size_t* total) {
    Call call;
    *total = capacity();
    return answer(free, capacity() - state.used[current]);
}

CUresult cuMemAlloc_v2(CUdeviceptr* address, size_t size) {
    Call call;
    if (size == 0) return CUDA_ERROR_INVALID_VALUE;
    if (++state.allocated >= setting("STANDIN_FAIL_AT", INT64_MAX) || state.used[current] + size > capacity())
        return CUDA_ERROR_OUT_OF_MEMORY;
    const size_t page = 4096, inner = (size + page - 1) / page * page, mapped = inner + 2 * page;
    auto reserve = [&] { return static_cast<char*>(mmap(nullptr, mapped, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)); };
    char *mapping = reserve(), *bytes = mapping + page + inner - (size + 7) / 8 * 8;
    require(mprotect(mapping + page, inner, PROT_READ | PROT_WRITE) == 0, "the host is out of memory");
    std::memset(bytes, 0xff, size);  // NaN, so that reading what was never written spoils the answer
    state.peak = std::max(state.peak, state.used[current] += size);
    *address = reinterpret_cast<CUdeviceptr>(reserve());
    state.allocations[*address] = {bytes, size, mapping, mapped, current};
    return CUDA_SUCCESS;
}

CUresult cuMemFree_v2(CUdeviceptr address) {
    Call call;
    auto entry = state.allocations.extract(address);
    require(!entry.empty() && entry.mapped().device == current, "a free of what this device did not allocate");
    state.used[current] -= entry.mapped().size;
    munmap(entry.mapped().mapping, entry.mapped().mapped);
    munmap(reinterpret_cast<void*>(address), entry.mapped().mapped);
    return CUDA_SUCCESS;
}

CUresult cuMemsetD8_v2(CUdeviceptr to, unsigned char value, size_t size) {
    Call call;
    std::memset(reach(reinterpret_cast<char*>(to), size), value, size);
    return CUDA_SUCCESS;
}

CUresult cuMemcpyHtoD_v2(CUdeviceptr to, const void* from, size_t size) {
    Call call;
    std::memcpy(reach(reinterpret_cast<char*>(to), size), from, size);
    state.uploaded += size;
    return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoH_v2(void* to, CUdeviceptr from, size_t size) {
    Call call;
    std::memcpy(to, reach(reinterpret_cast<char*>(from), size), size);
    state.downloaded += size;
    return CUDA_SUCCESS;
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
    Call call;
    static long long refusals = setting("STANDIN_OLD", 0);
    if (refusals-- > 0) return CUDA_ERROR_UNSUPPORTED_PTX_VERSION;
    state.modules++;
    return answer(module, reinterpret_cast<CUmodule>(new std::string(static_cast<const char*>(image))));
}

CUresult cuModuleUnload(CUmodule module) {
    Call call;
    state.modules--;
    delete reinterpret_cast<std::string*>(module);
    return CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
    Call call;
    bool in_ptx = reinterpret_cast<std::string*>(module)->find(".entry " + std::string(name) + "(") != std::string::npos;
    if (!in_ptx || !kernels::table.count(name)) return CUDA_ERROR_NOT_FOUND;
    return answer(function, reinterpret_cast<CUfunction>(&kernels::table[name]));
}

CUresult cuLaunchKernel(CUfunction function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz,
                        unsigned shared, CUstream stream, void** slots, void** extra) {
    Call call;
    if (!gx || gx > INT32_MAX || !gy || gy > 65535 || !bx || bx > 1024) return CUDA_ERROR_INVALID_VALUE;
    require(gz == 1 && by == 1 && bz == 1 && !shared && !stream && !extra, "a kind of launch that is not modelled");
    kernels::gridDim = {gx, gy};
    kernels::blockDim = {bx, 1};
    state.launches++;
    (*reinterpret_cast<std::function<void(void**)>*>(function))(slots);
    return CUDA_SUCCESS;
}
}
