// Runs the kernels' own source as host code, one thread after another.
#pragma once
#include <cmath>
#include <functional>
#include <tuple>

#include "device.h"

namespace kernels {
struct Place {
    unsigned x, y;
};
static Place threadIdx, blockIdx, blockDim, gridDim;
static long long multiply_adds;

inline double fma(double a, double b, double c) { return multiply_adds++, std::fma(a, b, c); }

template <class T>
void atomicMax(T* target, T value) { *target = std::max(*target, value); }

inline long long __double_as_longlong(double value) {
    long long bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

// The threads of a job follow the same few addresses, so each is checked once in a launch.
static CUdeviceptr checked[256];

inline void* follow(CUdeviceptr address) {
    CUdeviceptr& known = checked[address * 0x9e3779b97f4a7c15 >> 56];
    if (known != address) use_memory(known = address, 1);
    return reinterpret_cast<void*>(address & ~DEVICE_BIT);
}

#undef __global__
#undef __device__
#define __global__ __attribute__((visibility("hidden")))
#define __device__
#define POINTER(Type, address) static_cast<Type*>(follow(address))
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

inline std::map<std::string, std::function<void(void**)>> table{
    {"features", launcher(features)},         {"peaks", launcher(peaks)},           {"evaluate", launcher(evaluate)},
    {"scatter", launcher(scatter)},           {"copy_upper", launcher(copy_upper)}, {"keep_upper", launcher(keep_upper)},
    {"instructions", launcher(instructions)}, {"substitute", launcher(substitute)},
};

inline void launch(const std::string& name, unsigned grid_x, unsigned grid_y, unsigned threads, void** slots) {
    gridDim = {grid_x, grid_y}, blockDim = {threads, 1}, multiply_adds = 0;
    std::fill(std::begin(checked), std::end(checked), 0);
    table.at(name)(slots);
    state.counts["flops"] += 2 * multiply_adds;
}
}  // namespace kernels
