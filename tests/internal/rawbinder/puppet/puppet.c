// A process that makes whatever system calls its parent asks for, on whichever
// thread it asks, and none of its own on the device. Descriptor 3 is memory
// shared with the parent: one slot for each thread. task.go has the other side.
#define _GNU_SOURCE
#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { ARENA_FD = 3, SLOTS = 64, SLOT_SIZE = 8 << 20 };
enum { ASKED = 0, ANSWERED = 1 };
enum { NEW_THREAD = -1, NEW_PROCESS = -2 };

struct slot {
    uint32_t state;
    int32_t number; // a system call, or NEW_*
    uint64_t args[6];
    uint64_t result;
    uint64_t error;
    uint64_t address; // of this slot, in this process
};

static char *arena;

static void answer(struct slot *slot, long result, int error) {
    slot->result = (unsigned long)result;
    slot->error = error;
    __atomic_store_n(&slot->state, ANSWERED, __ATOMIC_RELEASE);
    syscall(SYS_futex, &slot->state, FUTEX_WAKE, 1, NULL);
}

static void *serve(void *slot);

static int start_thread(struct slot *slot) {
    pthread_t thread;
    return pthread_create(&thread, NULL, serve, slot);
}

static int start_process(struct slot *slot) {
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        serve(slot);
    }
    return child < 0 ? errno : 0;
}

static void *serve(void *own) {
    struct slot *slot = own;
    slot->address = (uintptr_t)slot;
    answer(slot, syscall(SYS_gettid), 0);
    for (;;) {
        while (__atomic_load_n(&slot->state, __ATOMIC_ACQUIRE) == ANSWERED)
            syscall(SYS_futex, &slot->state, FUTEX_WAIT, ANSWERED, NULL);
        const uint64_t *a = slot->args;
        if (slot->number < 0) {
            struct slot *next = (struct slot *)(arena + a[0] * SLOT_SIZE);
            answer(slot, 0, slot->number == NEW_THREAD ? start_thread(next) : start_process(next));
            continue;
        }
        long result = syscall(slot->number, (long)a[0], (long)a[1], (long)a[2], (long)a[3],
                              (long)a[4], (long)a[5]);
        answer(slot, result, result == -1 ? errno : 0);
    }
    return NULL;
}

static void on_signal(int number) { (void)number; }

int main(int argc, char **argv) {
    // Only a run by Process.Exec, which passes an argument, keeps what it inherits.
    if (argc == 1)
        syscall(SYS_close_range, ARENA_FD + 1, ~0U, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL);
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL);
    arena = mmap(NULL, (size_t)SLOTS * SLOT_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, ARENA_FD, 0);
    if (arena == MAP_FAILED)
        return 1;
    serve(arena);
}
