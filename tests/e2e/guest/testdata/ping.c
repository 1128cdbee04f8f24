// ping DEVICE forks a context manager, calls it, and prints its answer: "pong".
#include <fcntl.h>
#include <linux/android/binder.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static int device;

static void check(int ok, const char *what) {
    if (!ok) {
        perror(what);
        exit(1);
    }
}

static void attach(const char *path) {
    device = open(path, O_RDWR);
    check(device >= 0, path);
    check(mmap(NULL, 1 << 20, PROT_READ, MAP_PRIVATE, device, 0) != MAP_FAILED, "mmap");
}

static void send_text(uint32_t word, const char *text) {
    struct __attribute__((packed)) {
        uint32_t word;
        struct binder_transaction_data txn;
    } command = {word, {.data_size = strlen(text) + 1, .data.ptr.buffer = (uintptr_t)text}};
    struct binder_write_read io = {.write_size = sizeof command, .write_buffer = (uintptr_t)&command};
    check(ioctl(device, BINDER_WRITE_READ, &io) == 0, "writing");
}

// receive_text passes over receipts, and returns the payload that comes with the word.
static const char *receive_text(uint32_t wanted) {
    for (;;) {
        uint32_t words[64] = {0};
        struct binder_write_read io = {.read_size = sizeof words, .read_buffer = (uintptr_t)words};
        check(ioctl(device, BINDER_WRITE_READ, &io) == 0, "reading");
        for (size_t i = 0; i < io.read_consumed / sizeof *words; i++) {
            if (words[i] == BR_NOOP || words[i] == BR_TRANSACTION_COMPLETE)
                continue;
            check(words[i] == wanted, "an unexpected word");
            struct binder_transaction_data txn;
            memcpy(&txn, &words[i + 1], sizeof txn);
            return (const char *)(uintptr_t)txn.data.ptr.buffer;
        }
    }
}

int main(int argc, char **argv) {
    int ready[2], zero = 0;
    check(argc == 2 && pipe(ready) == 0, "ping DEVICE");
    if (fork() == 0) {
        attach(argv[1]);
        check(ioctl(device, BINDER_SET_CONTEXT_MGR, &zero) == 0, "BINDER_SET_CONTEXT_MGR");
        check(write(ready[1], "", 1) == 1, "write");
        send_text(BC_REPLY, strcmp(receive_text(BR_TRANSACTION), "ping") == 0 ? "pong" : "wrong");
        return 0;
    }
    close(ready[1]);
    check(read(ready[0], &zero, 1) == 1, "waiting for the manager");
    attach(argv[1]);
    send_text(BC_TRANSACTION, "ping");
    puts(receive_text(BR_REPLY));
    wait(NULL);
}
