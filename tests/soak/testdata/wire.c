// The command and return streams of each thread.
#include "soak.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

int device;
void (*on_call)(const transaction *t);
void (*on_death)(binder_uintptr_t cookie);

static _Thread_local uint8_t out[1024], in[256];
static _Thread_local size_t out_size, in_size, in_used;

void connect_to(const char *path) {
    device = open(path, O_RDWR | O_CLOEXEC);
    require(device >= 0, "open: %m");
    require(mmap(NULL, 1 << 20, PROT_READ, MAP_PRIVATE, device, 0) != MAP_FAILED, "mmap: %m");
}

static void exchange(bool reading) {
    struct binder_write_read arg = {
        .write_size = out_size,
        .write_buffer = (uintptr_t)out,
        .read_size = reading ? sizeof in : 0,
        .read_buffer = (uintptr_t)in,
    };
    while (ioctl(device, BINDER_WRITE_READ, &arg) < 0) {
        require(errno == EINTR, "BINDER_WRITE_READ: %m");
        ledger->tallies[INTERRUPTED]++;
    }
    require(arg.write_consumed == out_size, "%zu of %zu bytes written", (size_t)arg.write_consumed, out_size);
    out_size = 0;
    if (reading)
        in_size = arg.read_consumed, in_used = 0;
}

void flush(void) { exchange(false); }

void put(uint32_t word, const void *payload) {
    if (out_size + sizeof word + _IOC_SIZE(word) > sizeof out)
        flush();
    memcpy(out + out_size, &word, sizeof word);
    memcpy(out + out_size + sizeof word, payload, _IOC_SIZE(word));
    out_size += sizeof word + _IOC_SIZE(word);
}

void free_buffer(const transaction *t) { put(BC_FREE_BUFFER, &t->data.ptr.buffer); }

// next deals with whatever needs no context, and returns the first word that does.
static uint32_t next(transaction *received) {
    for (;;) {
        while (in_used == in_size)
            exchange(true);
        uint32_t word;
        union {
            transaction t;
            binder_uintptr_t cookie;
        } payload;
        memcpy(&word, in + in_used, sizeof word);
        require(_IOC_SIZE(word) <= sizeof payload, "read the word %#x", word);
        memcpy(&payload, in + in_used + sizeof word, _IOC_SIZE(word));
        in_used += sizeof word + _IOC_SIZE(word);
        switch (word) {
        case BR_NOOP:
        case BR_RELEASE:
        case BR_DECREFS:
            break;
        case BR_INCREFS:
            put(BC_INCREFS_DONE, &payload);
            break;
        case BR_ACQUIRE:
            put(BC_ACQUIRE_DONE, &payload);
            break;
        case BR_DEAD_BINDER:
            on_death(payload.cookie);
            put(BC_DEAD_BINDER_DONE, &payload);
            break;
        case BR_TRANSACTION:
            on_call(&payload.t);
            break;
        case BR_REPLY:
            *received = payload.t;
            return word;
        default:
            return word;
        }
    }
}

struct outcome call(const transaction *t, size_t extra) {
    put(BC_TRANSACTION_SG, &(struct binder_transaction_data_sg){*t, extra});
    struct outcome outcome = {0};
    outcome.word = next(&outcome.reply);
    outcome.accepted = outcome.word == BR_TRANSACTION_COMPLETE;
    if (outcome.accepted && !(t->flags & TF_ONE_WAY))
        outcome.word = next(&outcome.reply);
    return outcome;
}

void reply(const transaction *t) {
    put(BC_REPLY, t);
    uint32_t word = next(&(transaction){0});
    require(word == BR_TRANSACTION_COMPLETE, "a reply was answered with %#x", word);
}

void loop(void) {
    put(BC_ENTER_LOOPER, "");
    die("an idle thread read %#x", next(&(transaction){0}));
}
