// ping DEVICE forks a context manager, calls it, and prints its answer: "pong".
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../../../internal/cbinder/wire.h"

static void send_text(uint32_t word, const char *text) {
    put_command(word, &(transaction){.data_size = strlen(text) + 1, .data.ptr.buffer = (uintptr_t)text});
    flush();
}

static const char *receive_text(uint32_t word) { return (const char *)(uintptr_t)await(word).data.ptr.buffer; }

int main(int argc, char **argv) {
    int ready[2], zero = 0;
    require(argc == 2 && pipe(ready) == 0, "ping DEVICE");
    if (fork() == 0) {
        connect_to(argv[1]);
        require(ioctl(device, BINDER_SET_CONTEXT_MGR, &zero) == 0, "BINDER_SET_CONTEXT_MGR: %m");
        require(write(ready[1], "", 1) == 1, "write: %m");
        send_text(BC_REPLY, strcmp(receive_text(BR_TRANSACTION), "ping") == 0 ? "pong" : "wrong");
        return 0;
    }
    close(ready[1]);
    require(read(ready[0], &zero, 1) == 1, "the manager did not start");
    connect_to(argv[1]);
    send_text(BC_TRANSACTION, "ping");
    puts(receive_text(BR_REPLY));
    wait(NULL);
}
