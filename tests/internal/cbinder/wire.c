// The command and return streams of each thread.
#define _GNU_SOURCE
#include "wire.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

int device;
char log_prefix[64];
void (*on_call)(const transaction *t);
void (*on_death)(binder_uintptr_t cookie);
void (*on_interrupt)(void);

union payload {
    transaction t;
    binder_uintptr_t cookie;
};

static _Thread_local uint8_t out[1024], in[256];
static _Thread_local size_t out_size, in_size, in_used;

void die(const char *format, ...) {
    char text[256];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    fflush(stdout);
    dprintf(STDERR_FILENO, "%sthread %d: %s\n", log_prefix, gettid(), text);
    _exit(1);
}

void connect_to(const char *path) {
    out_size = in_size = in_used = 0; // A child of fork has its parent's.
    device = open(path, O_RDWR | O_CLOEXEC);
    require(device >= 0, "%s: %m", path);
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
        require(errno == EINTR && on_interrupt, "BINDER_WRITE_READ: %m");
        on_interrupt();
    }
    require(arg.write_consumed == out_size, "%zu of %zu bytes written", (size_t)arg.write_consumed, out_size);
    out_size = 0;
    if (reading)
        in_size = arg.read_consumed, in_used = 0;
}

void flush(void) { exchange(false); }

void put_command(uint32_t word, const void *payload) {
    if (out_size + sizeof word + _IOC_SIZE(word) > sizeof out)
        flush();
    memcpy(out + out_size, &word, sizeof word);
    memcpy(out + out_size + sizeof word, payload, _IOC_SIZE(word));
    out_size += sizeof word + _IOC_SIZE(word);
}

void free_buffer(const transaction *t) { put_command(BC_FREE_BUFFER, &t->data.ptr.buffer); }

static uint32_t read_word(union payload *payload) {
    while (in_used == in_size)
        exchange(true);
    uint32_t word;
    memcpy(&word, in + in_used, sizeof word);
    require(_IOC_SIZE(word) <= sizeof *payload, "read the word %#x", word);
    memcpy(payload, in + in_used + sizeof word, _IOC_SIZE(word));
    in_used += sizeof word + _IOC_SIZE(word);
    return word;
}

transaction await(uint32_t wanted) {
    union payload payload = {0};
    for (uint32_t word; (word = read_word(&payload)) != wanted;)
        require(word == BR_NOOP || word == BR_TRANSACTION_COMPLETE, "read %#x in place of %#x", word, wanted);
    return payload.t;
}

// handle deals with a word that needs no context, or returns false.
static bool handle(uint32_t word, const union payload *payload) {
    switch (word) {
    case BR_INCREFS:
    case BR_ACQUIRE:
        put_command(word == BR_INCREFS ? BC_INCREFS_DONE : BC_ACQUIRE_DONE, payload);
        return true;
    case BR_DEAD_BINDER:
        require(on_death, "an unexpected death notice");
        on_death(payload->cookie);
        put_command(BC_DEAD_BINDER_DONE, payload);
        return true;
    case BR_TRANSACTION:
        require(on_call, "an unexpected call");
        on_call(&payload->t);
        return true;
    }
    return word == BR_NOOP || word == BR_RELEASE || word == BR_DECREFS;
}

// next returns the first word that handle leaves.
static uint32_t next(transaction *received) {
    union payload payload;
    uint32_t word;
    do
        word = read_word(&payload);
    while (handle(word, &payload));
    if (word == BR_REPLY)
        *received = payload.t;
    return word;
}

struct outcome call(const transaction *t, size_t extra) {
    put_command(BC_TRANSACTION_SG, &(struct binder_transaction_data_sg){*t, extra});
    struct outcome outcome = {0};
    outcome.word = next(&outcome.reply);
    outcome.accepted = outcome.word == BR_TRANSACTION_COMPLETE;
    if (outcome.accepted && !(t->flags & TF_ONE_WAY))
        outcome.word = next(&outcome.reply);
    return outcome;
}

void send_reply(const transaction *t, size_t extra) {
    put_command(extra ? BC_REPLY_SG : BC_REPLY, &(struct binder_transaction_data_sg){*t, extra});
    uint32_t word = next(&(transaction){0});
    require(word == BR_TRANSACTION_COMPLETE, "a reply was answered with %#x", word);
}

// It flushes before each poll, since freeing one oneway call lets the next come.
void drain(void) {
    for (flush(); in_used < in_size || poll(&(struct pollfd){device, POLLIN}, 1, 0) == 1; flush()) {
        union payload payload;
        uint32_t word = read_word(&payload);
        require(handle(word, &payload), "an idle thread read %#x", word);
    }
}

void loop(void) {
    put_command(BC_ENTER_LOOPER, "");
    die("an idle thread read %#x", next(&(transaction){0}));
}
