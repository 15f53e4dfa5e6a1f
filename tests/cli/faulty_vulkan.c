// Stands in for Vulkan's loader, so that the computer's own adapter poses as a discrete GPU with a bad driver.
//
//   GPUS=N         lists it N times. Only the first device that is opened fails.
//   FAULT=KIND:N   after N submissions, fails in this way:
//     wait, submit      the device is lost in that call, and stays lost
//     compile, allocate that call finds no memory
//     hang              every wait runs out of time
//     skip              dispatches are left out, with no error
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

static void *loader;
static VkDevice device;
static atomic_int opened, submissions, is_lost;

#define REAL(name) ((PFN_vk##name)dlsym(loader, "vk" #name))

// This file goes by the name with a version.
__attribute__((constructor)) static void open_loader(void) {
    loader = dlopen("libvulkan.so", RTLD_NOW | RTLD_LOCAL);
    if (!loader) {
        fprintf(stderr, "%s\n", dlerror());
        abort();
    }
}

static int is_due(const char *kind) {
    char stated[16];
    int after;
    const char *fault = getenv("FAULT");
    int is_stated = fault && sscanf(fault, "%15[a-z]:%d", stated, &after) == 2 && strcmp(stated, kind) == 0;
    return is_stated && opened == 1 && submissions >= after;
}

static int loses(const char *kind) {
    if (is_due(kind)) {
        is_lost = 1;
    }
    if (is_lost) {
        // The program now frees what the adapter's threads still use.
        REAL(DeviceWaitIdle)(device);
    }
    return is_lost;
}

static VkResult EnumeratePhysicalDevices(VkInstance instance, uint32_t *count, VkPhysicalDevice *adapters) {
    *count = getenv("GPUS") ? atoi(getenv("GPUS")) : 1;
    for (uint32_t index = 0; adapters && index < *count; index++) {
        uint32_t one = 1;
        REAL(EnumeratePhysicalDevices)(instance, &one, adapters + index);
    }
    return VK_SUCCESS;
}

static void GetPhysicalDeviceProperties(VkPhysicalDevice adapter, VkPhysicalDeviceProperties *properties) {
    REAL(GetPhysicalDeviceProperties)(adapter, properties);
    properties->deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU;
}

static VkResult CreateDevice(VkPhysicalDevice adapter, const VkDeviceCreateInfo *info,
                             const VkAllocationCallbacks *allocator, VkDevice *made) {
    VkResult result = REAL(CreateDevice)(adapter, info, allocator, made);
    device = *made;
    opened++;
    return result;
}

static VkResult QueueSubmit(VkQueue queue, uint32_t count, const VkSubmitInfo *work, VkFence fence) {
    if (loses("submit")) {
        return VK_ERROR_DEVICE_LOST;
    }
    submissions++;
    return REAL(QueueSubmit)(queue, count, work, fence);
}

static VkResult WaitSemaphores(VkDevice own, const VkSemaphoreWaitInfo *info, uint64_t timeout) {
    if (is_due("hang")) {
        if (timeout == UINT64_MAX) {
            fprintf(stderr, "this wait would never end\n");
            abort();
        }
        REAL(DeviceWaitIdle)(own);
        return VK_TIMEOUT;
    }
    return loses("wait") ? VK_ERROR_DEVICE_LOST : REAL(WaitSemaphores)(own, info, timeout);
}

static VkResult GetSemaphoreCounterValue(VkDevice own, VkSemaphore semaphore, uint64_t *value) {
    static uint64_t reached;
    VkResult result = is_due("hang") ? VK_SUCCESS : REAL(GetSemaphoreCounterValue)(own, semaphore, &reached);
    *value = reached;
    return result;
}

static VkResult CreateComputePipelines(VkDevice own, VkPipelineCache cache, uint32_t count,
                                       const VkComputePipelineCreateInfo *info, const VkAllocationCallbacks *allocator,
                                       VkPipeline *made) {
    if (is_due("compile")) {
        memset(made, 0, count * sizeof *made);
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    }
    return REAL(CreateComputePipelines)(own, cache, count, info, allocator, made);
}

static VkResult AllocateMemory(VkDevice own, const VkMemoryAllocateInfo *info, const VkAllocationCallbacks *allocator,
                               VkDeviceMemory *made) {
    return is_due("allocate") ? VK_ERROR_OUT_OF_DEVICE_MEMORY : REAL(AllocateMemory)(own, info, allocator, made);
}

static void CmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
    if (!is_due("skip")) {
        REAL(CmdDispatch)(commands, x, y, z);
    }
}

static PFN_vkVoidFunction GetDeviceProcAddr(VkDevice own, const char *name);

#define OWN(name) {"vk" #name, (PFN_vkVoidFunction)name}

static PFN_vkVoidFunction own_or(const char *name, PFN_vkVoidFunction real) {
    const struct {
        const char *name;
        PFN_vkVoidFunction function;
    } own[] = {
        OWN(EnumeratePhysicalDevices), OWN(GetPhysicalDeviceProperties), OWN(CreateDevice),
        OWN(GetDeviceProcAddr),        OWN(QueueSubmit),                 OWN(WaitSemaphores),
        OWN(CreateComputePipelines),   OWN(AllocateMemory),              OWN(CmdDispatch),
        OWN(GetSemaphoreCounterValue),
    };
    for (size_t index = 0; index < sizeof own / sizeof *own; index++) {
        if (strcmp(name, own[index].name) == 0) {
            return own[index].function;
        }
    }
    return real;
}

static PFN_vkVoidFunction GetDeviceProcAddr(VkDevice own, const char *name) {
    return own_or(name, REAL(GetDeviceProcAddr)(own, name));
}

PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
    return own_or(name, REAL(GetInstanceProcAddr)(instance, name));
}
