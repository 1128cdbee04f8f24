// A small HIDL client that shares no code with the Go one. It checks what it
// reads as strictly as libhwbinder does, and exits at the first fault.
#ifndef HW_H
#define HW_H

#include "../../../internal/cbinder/wire.h"

enum { NO_PARENT = -1, HEAD_SIZE = 16 };

// A parcel that is being written. Its buffers live in heap.
struct out {
	uint8_t data[4096];
	size_t size;
	binder_size_t offsets[64];
	size_t count;
	_Alignas(8) uint8_t heap[8192];
	size_t used;
};

// A parcel that is being read.
struct in {
	struct binder_transaction_data txn;
	size_t pos, next;
};

void put_token(struct out *, const char *descriptor);
void put_u32(struct out *, uint32_t);
void put_string(struct out *, const char *);
void put_strings(struct out *, const char *const *null_terminated);
void put_bytes(struct out *, const void *, size_t);
void put_local(struct out *, unsigned id); // 0 is null
void put_fd_handle(struct out *, int fd);  // -1 is null

const char *get_token(struct in *);
uint32_t get_u32(struct in *);
// get_buffer returns a buffer's content, and its index if index is not NULL.
const uint8_t *get_buffer(struct in *, size_t length, int parent, size_t offset, int *index);
// get_text and get_items follow the head at an offset in a buffer.
const char *get_text(struct in *, int parent, size_t offset);
const uint8_t *get_items(struct in *, int parent, size_t offset, size_t item_size, uint32_t *count, int *index);
const char *get_string(struct in *);
const uint8_t *get_vector(struct in *, size_t item_size, uint32_t *count, int *index);
struct flat_binder_object get_binder(struct in *);

// serve is the program's. It handles a call to a local object.
void serve(unsigned id, uint32_t code, struct in *request, struct out *reply);

void hw_open(void);
// hw_call returns the transport's status. If that is 0, reply is filled.
int32_t hw_call(uint32_t handle, uint32_t code, struct out *request, struct in *reply);

#endif
