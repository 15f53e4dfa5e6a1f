// Stands in for Vulkan's loader, so that the computer's own adapter poses as a discrete GPU with a bad driver.
//
//   GPUS=N         lists it N times. Only the first device that is opened fails.
//   FAULT=KIND:N   after N submissions, fails in this way:
//     wait, submit      the device is lost in that call, and stays lost
//     compile, allocate that call finds no memory
//     hang              every wait runs out of time
//     skip              dispatches are left out, with no error
//   FAULT=memory:N  it has N megabytes.
//   FAULT=pace:N    it computes nothing, and takes N microseconds for each dispatch. At exit it prints their sum.
//   FAULT=kernel:N  the dispatches of the kernel that is used as the Nth are left out, as if it were compiled wrongly.
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

static void *loader;
static VkDevice device;
static atomic_int opened, submissions, is_lost, dispatches;
#define KEPT 1024
static double busy, ends[KEPT];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

#define REAL(name) ((PFN_vk##name)dlsym(loader, "vk" #name))

// This file goes by the name with a version.
__attribute__((constructor)) static void open_loader(void) {
    loader = dlopen("libvulkan.so", RTLD_NOW | RTLD_LOCAL);
    if (!loader) {
        fprintf(stderr, "%s\n", dlerror());
        abort();
    }
}

// The fault's number, or -1 if it is of another kind.
static int number_of(const char *kind) {
    char stated[16];
    int number;
    const char *fault = getenv("FAULT");
    return fault && sscanf(fault, "%15[a-z]:%d", stated, &number) == 2 && strcmp(stated, kind) == 0 ? number : -1;
}

static int is_due(const char *kind) {
    return number_of(kind) >= 0 && opened == 1 && submissions >= number_of(kind);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

// Like a real device, it works through its queue while the host goes on. `ends` has the time at which each of the
// last submissions is done, by the value that it signals.
static void take_time(const VkSubmitInfo *work) {
    static double free_at;
    const VkTimelineSemaphoreSubmitInfo *signals = work->pNext;
    double seconds = 1e-6 * number_of("pace") * atomic_exchange(&dispatches, 0);
    if (signals) {
        busy += seconds;
        free_at = (free_at > now() ? free_at : now()) + seconds;
        ends[signals->pSignalSemaphoreValues[signals->signalSemaphoreValueCount - 1] % KEPT] = free_at;
    }
}

static void wait_for_the_end_of(uint64_t value) {
    long nanoseconds = 1e9 * (ends[value % KEPT] - now());
    if (ends[value % KEPT] > 0 && nanoseconds > 0) {
        nanosleep(&(struct timespec){nanoseconds / 1000000000, nanoseconds % 1000000000}, NULL);
    }
}

__attribute__((destructor)) static void report(void) {
    if (number_of("pace") >= 0) {
        printf("%f\n", busy);
    }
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
    if (number_of("pace") >= 0) {
        take_time(work);
    }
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
    wait_for_the_end_of(info->pValues[0]);
    return loses("wait") ? VK_ERROR_DEVICE_LOST : REAL(WaitSemaphores)(own, info, timeout);
}

static VkResult GetSemaphoreCounterValue(VkDevice own, VkSemaphore semaphore, uint64_t *value) {
    static uint64_t reached;
    VkResult result = is_due("hang") ? VK_SUCCESS : REAL(GetSemaphoreCounterValue)(own, semaphore, &reached);
    for (*value = reached; *value > 0 && ends[*value % KEPT] > now();) {
        --*value;
    }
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

static struct {
    VkDeviceMemory memory;
    VkDeviceSize size;
} blocks[4096];

static VkResult AllocateMemory(VkDevice own, const VkMemoryAllocateInfo *info, const VkAllocationCallbacks *allocator,
                               VkDeviceMemory *made) {
    pthread_mutex_lock(&lock);
    VkDeviceSize wanted = info->allocationSize;
    size_t vacant = 0;
    for (size_t index = 0; index < sizeof blocks / sizeof *blocks; index++) {
        wanted += blocks[index].size;
        vacant = blocks[index].size ? vacant : index;
    }
    int is_full = is_due("allocate") || (number_of("memory") >= 0 && wanted > 1000000ul * number_of("memory"));
    VkResult result = is_full ? VK_ERROR_OUT_OF_DEVICE_MEMORY : REAL(AllocateMemory)(own, info, allocator, made);
    if (result == VK_SUCCESS) {
        blocks[vacant].memory = *made;
        blocks[vacant].size = info->allocationSize;
    }
    pthread_mutex_unlock(&lock);
    return result;
}

static void FreeMemory(VkDevice own, VkDeviceMemory memory, const VkAllocationCallbacks *allocator) {
    pthread_mutex_lock(&lock);
    for (size_t index = 0; index < sizeof blocks / sizeof *blocks; index++) {
        blocks[index].size *= blocks[index].memory != memory;
    }
    REAL(FreeMemory)(own, memory, allocator);
    pthread_mutex_unlock(&lock);
}

static _Thread_local int is_miscompiled;

static void CmdBindPipeline(VkCommandBuffer commands, VkPipelineBindPoint point, VkPipeline pipeline) {
    static VkPipeline used[4096];
    int index = 0;
    pthread_mutex_lock(&lock);
    while (used[index] && used[index] != pipeline) {
        index++;
    }
    used[index] = pipeline;
    pthread_mutex_unlock(&lock);
    is_miscompiled = index == number_of("kernel");
    REAL(CmdBindPipeline)(commands, point, pipeline);
}

static void CmdDispatch(VkCommandBuffer commands, uint32_t x, uint32_t y, uint32_t z) {
    dispatches++;
    if (!is_due("skip") && !is_miscompiled && number_of("pace") < 0) {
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
        OWN(GetSemaphoreCounterValue), OWN(FreeMemory),                  OWN(CmdBindPipeline),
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
