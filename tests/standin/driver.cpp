// A stand-in for the CUDA driver. It runs the real kernels as host code, from their source or from their PTX.
//
//   STANDIN_DEVICES   the number of devices (1)
//   STANDIN_VERSION   that of CUDA which the driver supports (12000)
//   STANDIN_RATIO     how many times slower f64 is than f32 (2, as on an A100, whose other figures it gives)
//   STANDIN_BUSY      this device cannot be opened
//   STANDIN_MEMORY    the bytes of each (16 GiB)
//   STANDIN_POOLS     whether they have pools of memory (1)
//   STANDIN_TAKEN     the bytes that another library takes, once the free memory has first been asked for
//   STANDIN_COHERENT  whether they can read any memory of the host (0)
//   STANDIN_FAIL_AT   this allocation, counted from 1, and all later ones find no memory
//   STANDIN_OLD       the first PTX is refused as too new
//   STANDIN_INFO      the devInfo that geqrf and potrf report
//   STANDIN_REPORT    a file for counts of leaks, bytes, operations, calls and waits, written at exit
#ifdef RUN_PTX
#include "ptx_kernels.h"
#else
#include "source_kernels.h"
#endif

static int devices() { return setting("STANDIN_DEVICES", 1); }
static size_t taken() { return state.counts["inquiries"] > 0 ? setting("STANDIN_TAKEN", 0) : 0; }

template <class T>
static CUresult answer(T* out, T value) {
    *out = value;
    return CUDA_SUCCESS;
}

static CUresult allocate(CUdeviceptr* address, size_t size, Stream* stream) {
    if (size == 0) return CUDA_ERROR_INVALID_VALUE;
    Memory& memory = state.memory[current];
    if (++state.counts["allocations"] >= setting("STANDIN_FAIL_AT", INT64_MAX) || memory.used + taken() + size > capacity())
        return CUDA_ERROR_OUT_OF_MEMORY;
    const size_t page = 4096, inner = (size + page - 1) / page * page, mapped = inner + 2 * page;
    char* mapping = static_cast<char*>(mmap(nullptr, mapped, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    char* bytes = mapping + page + inner - (size + 7) / 8 * 8;
    require(mprotect(mapping + page, inner, PROT_READ | PROT_WRITE) == 0, "the host is out of memory");
    std::memset(bytes, 0xff, size);  // NaN, so that reading what was never written spoils the answer
    memory.reserved = std::max(memory.reserved, memory.used += size);
    state.counts["peak"] = std::max<long long>(state.counts["peak"], memory.used);
    *address = reinterpret_cast<CUdeviceptr>(bytes) | DEVICE_BIT;
    state.allocations[*address] = {size, mapping, mapped, current, stream, stream ? stream->issued : 0, {}};
    return CUDA_SUCCESS;
}

static CUresult release(CUdeviceptr address) {
    auto entry = state.allocations.extract(address);
    require(!entry.empty() && entry.mapped().device == current, "a free of what this device did not allocate");
    state.memory[current].used -= entry.mapped().size;
    munmap(entry.mapped().mapping, entry.mapped().mapped);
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
    if (which == CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED) return answer(value, int(setting("STANDIN_POOLS", 1)));
    if (which == CU_DEVICE_ATTRIBUTE_PAGEABLE_MEMORY_ACCESS_USES_HOST_PAGE_TABLES)
        return answer(value, int(setting("STANDIN_COHERENT", 0)));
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
    state.contexts++, state.counts["opened"]++;
    return answer(context, reinterpret_cast<CUcontext>(intptr_t{device} + 1));
}

CUresult cuDevicePrimaryCtxRelease_v2(CUdevice) {
    std::lock_guard lock(state.mutex);
    require(state.contexts-- > 0, "a context is released twice");
    require(state.contexts > 0 || (state.allocations.empty() && !state.counts["handles"]), "memory or a handle outlives its context");
    return CUDA_SUCCESS;
}

CUresult cuCtxSetCurrent(CUcontext context) { return answer(&current, int(reinterpret_cast<intptr_t>(context)) - 1); }

CUresult cuStreamCreate(CUstream* stream, unsigned) {
    Call call;
    state.counts["streams"]++;
    return answer(stream, reinterpret_cast<CUstream>(new Stream{current}));
}

// The stream stays, since an allocation may still name it.
CUresult cuStreamDestroy_v2(CUstream stream) {
    Call call(stream);
    acting->device = -1;
    return CUDA_SUCCESS;
}

CUresult cuStreamSynchronize(CUstream stream) {
    Call call(stream);
    wait_for(acting);
    return CUDA_SUCCESS;
}

CUresult cuMemGetInfo_v2(size_t* free, size_t* total) {
    Call call;
    *total = capacity();
    *free = capacity() - taken() - state.memory[current].reserved;
    state.counts["inquiries"]++;
    return CUDA_SUCCESS;
}

CUresult cuMemAlloc_v2(CUdeviceptr* address, size_t size) {
    Call call;
    return allocate(address, size, nullptr);
}

CUresult cuMemFree_v2(CUdeviceptr address) {
    Call call;
    const Allocation& allocation = state.allocations.at(address);
    require(!allocation.user || allocation.used_at <= allocation.user->awaited, "a free of what may still be in use");
    state.memory[current].reserved -= allocation.size;
    return release(address);
}

CUresult cuMemAllocAsync(CUdeviceptr* address, size_t size, CUstream stream) {
    Call call(stream);
    require(setting("STANDIN_POOLS", 1), "this device has no pools");
    return allocate(address, size, acting);
}

CUresult cuMemFreeAsync(CUdeviceptr address, CUstream stream) {
    Call call(stream);
    use_memory(address, 0);
    return release(address);
}

CUresult cuMemsetD8Async(CUdeviceptr to, unsigned char value, size_t size, CUstream stream) {
    Call call(stream);
    std::memset(reach(reinterpret_cast<char*>(to), size), value, size);
    return CUDA_SUCCESS;
}

CUresult cuMemcpyHtoDAsync_v2(CUdeviceptr to, const void* from, size_t size, CUstream stream) {
    Call call(stream);
    std::memcpy(reach(reinterpret_cast<char*>(to), size), from, size);
    state.counts["uploads"]++, state.counts["uploaded"] += size;
    // The driver stages a larger copy from pageable memory, and may wait for the stream to do so.
    state.counts["large_uploads"] += size > 65536;
    return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoHAsync_v2(void* to, CUdeviceptr from, size_t size, CUstream stream) {
    Call call(stream);
    std::memcpy(to, reach(reinterpret_cast<char*>(from), size), size);
    state.counts["downloaded"] += size;
    return CUDA_SUCCESS;
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
    Call call;
    static long long refusals = setting("STANDIN_OLD", 0);
    if (refusals-- > 0) return CUDA_ERROR_UNSUPPORTED_PTX_VERSION;
    return answer(module, reinterpret_cast<CUmodule>(new std::string(static_cast<const char*>(image))));
}

CUresult cuModuleUnload(CUmodule module) {
    Call call;
    delete reinterpret_cast<std::string*>(module);
    return CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
    Call call;
    bool in_ptx = reinterpret_cast<std::string*>(module)->find(".entry " + std::string(name) + "(") != std::string::npos;
    auto entry = kernels::table.find(name);
    if (!in_ptx || entry == kernels::table.end()) return CUDA_ERROR_NOT_FOUND;
    return answer(function, reinterpret_cast<CUfunction>(const_cast<std::string*>(&entry->first)));
}

CUresult cuLaunchKernel(CUfunction function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz,
                        unsigned shared, CUstream stream, void** slots, void** extra) {
    Call call(stream);
    if (!gx || gx > INT32_MAX || !gy || gy > 65535 || !bx || bx > 1024) return CUDA_ERROR_INVALID_VALUE;
    require(gz == 1 && by == 1 && bz == 1 && !shared && !extra, "a kind of launch that is not modelled");
    const std::string& name = *reinterpret_cast<std::string*>(function);
    state.counts["launches"]++, state.counts["launches_of_" + name]++;
    kernels::launch(name, gx, gy, bx, slots);
    return CUDA_SUCCESS;
}
}
