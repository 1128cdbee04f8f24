// The driver's protocol, for the tests' C programs. It knows no parcel format,
// and ends the process at the first fault. Compile wire.c with the program.
#ifndef WIRE_H
#define WIRE_H

#include <linux/android/binder.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct binder_transaction_data transaction;

// An outcome is how a call ended.
struct outcome {
    uint32_t word;
    bool accepted; // the driver took the call, whatever became of it
    transaction reply;
};

extern int device;
extern char log_prefix[64];

// An event whose handler the program has not set is a fault.
extern void (*on_call)(const transaction *t);
extern void (*on_death)(binder_uintptr_t cookie);
extern void (*on_interrupt)(void); // The ioctl is then made again.

__attribute__((noreturn, format(printf, 1, 2))) void die(const char *format, ...);
#define require(condition, ...) ((condition) ? (void)0 : die(__VA_ARGS__))

void connect_to(const char *path);

// A command waits until its thread reads or flushes.
void put_command(uint32_t word, const void *payload);
void free_buffer(const transaction *t);
void flush(void);

// await passes over receipts, and takes any other word than this one for a fault.
transaction await(uint32_t wanted);

// These acknowledge references and run the handlers while they read.
// extra is the size of the buffers that the transaction's objects point to.
struct outcome call(const transaction *t, size_t extra);
void send_reply(const transaction *t, size_t extra);
void drain(void); // returns once the driver has no work for this thread
__attribute__((noreturn)) void loop(void);

#endif
