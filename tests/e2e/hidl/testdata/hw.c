#include "hw.h"

#include <string.h>

static size_t round_up(size_t n, size_t unit) { return (n + unit - 1) / unit * unit; }

static void put(struct out *p, const void *bytes, size_t n)
{
	memcpy(p->data + p->size, bytes, n);
	p->size += round_up(n, 4);
}

static int put_object(struct out *p, const void *object, size_t n)
{
	p->offsets[p->count] = p->size;
	put(p, object, n);
	return p->count++;
}

// As in libhidl, a buffer with no content is not listed among the objects.
static int put_buffer(struct out *p, const void *content, size_t length, int parent, size_t offset)
{
	struct binder_buffer_object b = {.hdr.type = BINDER_TYPE_PTR, .length = length};
	if (parent != NO_PARENT) {
		b.flags = BINDER_BUFFER_FLAG_HAS_PARENT;
		b.parent = parent;
		b.parent_offset = offset;
	}
	if (length == 0) {
		put(p, &b, sizeof b);
		return NO_PARENT;
	}
	b.buffer = (uintptr_t)memcpy(p->heap + p->used, content, length);
	p->used += round_up(length, 8);
	return put_object(p, &b, sizeof b);
}

struct head {
	uint64_t pointer;
	uint32_t count, owns;
};

static int put_head(struct out *p, size_t count)
{
	return put_buffer(p, &(struct head){.count = count, .owns = 1}, HEAD_SIZE, NO_PARENT, 0);
}

void put_token(struct out *p, const char *descriptor) { put(p, descriptor, strlen(descriptor) + 1); }

void put_u32(struct out *p, uint32_t v) { put(p, &v, sizeof v); }

void put_string(struct out *p, const char *s) { put_buffer(p, s, strlen(s) + 1, put_head(p, strlen(s)), 0); }

void put_bytes(struct out *p, const void *bytes, size_t n) { put_buffer(p, bytes, n, put_head(p, n), 0); }

void put_strings(struct out *p, const char *const *strings)
{
	struct head heads[16] = {0};
	size_t n = 0;
	for (; strings[n]; n++)
		heads[n] = (struct head){.count = strlen(strings[n])};
	int items = put_buffer(p, heads, n * HEAD_SIZE, put_head(p, n), 0);
	for (size_t i = 0; i < n; i++)
		put_buffer(p, strings[i], heads[i].count + 1, items, i * HEAD_SIZE);
}

void put_local(struct out *p, unsigned id)
{
	struct flat_binder_object b = {.hdr.type = BINDER_TYPE_BINDER, .binder = id, .cookie = id};
	if (id)
		put_object(p, &b, sizeof b);
	else
		put(p, &b, sizeof b);
}

void put_fd_handle(struct out *p, int fd)
{
	const int32_t content[] = {12, 1, 0, fd};
	put(p, &(uint64_t){fd < 0 ? 0 : sizeof content}, 8);
	if (fd < 0)
		return;
	struct binder_fd_array_object array = {.hdr.type = BINDER_TYPE_FDA, .num_fds = 1, .parent_offset = 12};
	array.parent = put_buffer(p, content, sizeof content, NO_PARENT, 0);
	put_object(p, &array, sizeof array);
}

static const uint8_t *data_of(struct in *p) { return (const uint8_t *)(uintptr_t)p->txn.data.ptr.buffer; }

static size_t offset_of(struct in *p, size_t index)
{
	if (index >= p->txn.offsets_size / sizeof(binder_size_t))
		return SIZE_MAX;
	return ((const binder_size_t *)(uintptr_t)p->txn.data.ptr.offsets)[index];
}

// get returns the index of the object that it read, or NO_PARENT for plain data.
static int get(struct in *p, void *to, size_t n)
{
	if (p->pos + n > p->txn.data_size)
		die("the data ends too early");
	int index = offset_of(p, p->next) == p->pos ? (int)p->next++ : NO_PARENT;
	memcpy(to, data_of(p) + p->pos, n);
	p->pos += n;
	return index;
}

const char *get_token(struct in *p)
{
	const char *token = (const char *)data_of(p);
	p->pos = round_up(strlen(token) + 1, 4);
	return token;
}

uint32_t get_u32(struct in *p)
{
	uint32_t v;
	get(p, &v, sizeof v);
	return v;
}

static struct head head_at(struct in *p, int parent, size_t offset)
{
	struct binder_buffer_object b;
	struct head head;
	memcpy(&b, data_of(p) + offset_of(p, parent), sizeof b);
	memcpy(&head, (const uint8_t *)(uintptr_t)b.buffer + offset, sizeof head);
	return head;
}

const uint8_t *get_buffer(struct in *p, size_t length, int parent, size_t offset, int *index)
{
	struct binder_buffer_object b;
	int listed = get(p, &b, sizeof b);
	if (b.hdr.type != BINDER_TYPE_PTR || b.length != length || (listed == NO_PARENT && b.buffer))
		die("not the expected buffer");
	if (b.flags != (parent == NO_PARENT ? 0 : BINDER_BUFFER_FLAG_HAS_PARENT))
		die("a buffer has the wrong flags");
	if (parent != NO_PARENT &&
	    (b.parent != (size_t)parent || b.parent_offset != offset || head_at(p, parent, offset).pointer != b.buffer))
		die("a buffer has the wrong parent");
	if (index)
		*index = listed;
	return (const uint8_t *)(uintptr_t)b.buffer;
}

const char *get_text(struct in *p, int parent, size_t offset)
{
	size_t length = head_at(p, parent, offset).count;
	const char *text = (const char *)get_buffer(p, length + 1, parent, offset, NULL);
	if (text[length])
		die("a string has no terminator");
	return text;
}

const uint8_t *get_items(struct in *p, int parent, size_t offset, size_t item_size, uint32_t *count, int *index)
{
	*count = head_at(p, parent, offset).count;
	return get_buffer(p, *count * item_size, parent, offset, index);
}

const char *get_string(struct in *p)
{
	int head;
	get_buffer(p, HEAD_SIZE, NO_PARENT, 0, &head);
	return get_text(p, head, 0);
}

const uint8_t *get_vector(struct in *p, size_t item_size, uint32_t *count, int *index)
{
	int head;
	get_buffer(p, HEAD_SIZE, NO_PARENT, 0, &head);
	return get_items(p, head, 0, item_size, count, index);
}

struct flat_binder_object get_binder(struct in *p)
{
	struct flat_binder_object b;
	bool listed = get(p, &b, sizeof b) != NO_PARENT;
	if (!listed && (b.hdr.type != BINDER_TYPE_BINDER || b.binder || b.cookie))
		die("not an interface");
	return b;
}

static transaction carrying(struct out *p, uint32_t handle, uint32_t code)
{
	return (transaction){
		.target.handle = handle, .code = code, .flags = TF_ACCEPT_FDS,
		.data_size = p->size, .offsets_size = p->count * sizeof(binder_size_t),
		.data.ptr = {(uintptr_t)p->data, (uintptr_t)p->offsets},
	};
}

static void receive_call(const transaction *t)
{
	struct out reply = {0};
	serve(t->target.ptr, t->code, &(struct in){*t}, &reply);
	free_buffer(t);
	transaction answer = carrying(&reply, 0, 0);
	if (!(t->flags & TF_ONE_WAY))
		send_reply(&answer, reply.used);
}

static void carry_on(void) {}

void hw_open(void)
{
	on_call = receive_call, on_interrupt = carry_on;
	connect_to("/dev/hwbinder");
	put_command(BC_ENTER_LOOPER, "");
}

// Replies are never freed, which keeps the handles in them valid.
int32_t hw_call(uint32_t handle, uint32_t code, struct out *request, struct in *reply)
{
	transaction t = carrying(request, handle, code);
	struct outcome outcome = call(&t, request->used);
	require(outcome.word == BR_REPLY, "a call ended with %#x", outcome.word);
	*reply = (struct in){outcome.reply};
	return reply->txn.flags & TF_STATUS_CODE ? get_u32(reply) : 0;
}
