// Talking to the driver, and to the service manager through it.
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "binder.h"

#define MANAGER "android.os.IServiceManager"

enum { MANAGER_CHECK = 2, MANAGER_ADD };
enum { PING = B_PACK_CHARS('_', 'P', 'N', 'G'), INTERFACE = B_PACK_CHARS('_', 'N', 'T', 'F') };
enum { BAD_TYPE = INT32_MIN + 1, DUMP_PRIORITY_DEFAULT = 8 };

static int device;

void die(const char *what)
{
	fprintf(stderr, "error: %s\n", what);
	exit(1);
}

void binder_open(void)
{
	struct binder_version version;

	device = open("/dev/binder", O_RDWR | O_CLOEXEC);
	if (device < 0)
		die("cannot open /dev/binder");
	if (ioctl(device, BINDER_VERSION, &version) < 0 || version.protocol_version != BINDER_CURRENT_PROTOCOL_VERSION)
		die("the driver speaks another protocol");
	if (mmap(NULL, 128 * 1024, PROT_READ, MAP_PRIVATE, device, 0) == MAP_FAILED)
		die("cannot map /dev/binder");
	setvbuf(stdout, NULL, _IOLBF, 0);
}

static void write_read(struct binder_write_read *exchange)
{
	while (ioctl(device, BINDER_WRITE_READ, exchange) < 0)
		if (errno != EINTR)
			die(strerror(errno));
}

static void send_command(uint32_t command, const void *payload)
{
	uint8_t bytes[sizeof(command) + sizeof(struct binder_transaction_data)];

	memcpy(bytes, &command, sizeof(command));
	if (payload)
		memcpy(bytes + sizeof(command), payload, _IOC_SIZE(command));
	write_read(&(struct binder_write_read){
		.write_buffer = (uintptr_t)bytes,
		.write_size = sizeof(command) + _IOC_SIZE(command),
	});
}

static void send_parcel(uint32_t command, struct binder_transaction_data header, const struct parcel *p)
{
	header.data.ptr.buffer = (uintptr_t)p->data;
	header.data_size = p->size;
	header.data.ptr.offsets = (uintptr_t)p->offsets;
	header.offsets_size = p->objects * sizeof(p->offsets[0]);
	send_command(command, &header);
}

// Copies a transaction out of the mapping and frees its buffer. The handles in
// it would vanish with the buffer, so each gets a reference that is kept for good.
static struct parcel receive(const struct binder_transaction_data *header)
{
	const uint8_t *data = (const void *)(uintptr_t)header->data.ptr.buffer;
	const binder_size_t *offsets = (const void *)(uintptr_t)header->data.ptr.offsets;
	struct parcel p = { .failed = header->data_size > sizeof(p.data) };

	if (!p.failed)
		memcpy(p.data, data, p.size = header->data_size);
	for (size_t i = 0; i < header->offsets_size / sizeof(*offsets); i++) {
		struct flat_binder_object flat;

		memcpy(&flat, data + offsets[i], sizeof(flat));
		if (flat.hdr.type == BINDER_TYPE_HANDLE)
			send_command(BC_ACQUIRE, &flat.handle);
	}
	send_command(BC_FREE_BUFFER, &header->data.ptr.buffer);
	return p;
}

// Reads an interface token: one to three words, by the caller's release, and the descriptor.
static bool check_token(struct parcel *request, const char *descriptor)
{
	for (size_t words = 1; words <= 3 && 4 * words <= request->size; words++) {
		char name[128];

		request->position = 4 * words;
		request->failed = false;
		request->modern = words == 3;
		get_string(request, name, sizeof(name));
		if (!request->failed && strcmp(name, descriptor) == 0)
			return true;
	}
	return false;
}

static void serve(const struct binder_transaction_data *header)
{
	const struct object *object = (const void *)(uintptr_t)header->target.ptr;
	struct parcel request = receive(header), reply = { 0 };
	int32_t status = 0;

	if (header->code == INTERFACE) {
		put_string(&reply, object->descriptor);
	} else if (check_token(&request, object->descriptor)) {
		reply.modern = request.modern;
		put_int(&reply, 0); // no exception
		status = object->serve(header->code, &request, &reply);
	} else if (header->code != PING) {
		status = BAD_TYPE;
	}
	if (status) {
		reply = (struct parcel){ 0 };
		put_int(&reply, status);
	}
	if (!(header->flags & TF_ONE_WAY))
		send_parcel(BC_REPLY, (struct binder_transaction_data){ .flags = status ? TF_STATUS_CODE : 0 }, &reply);
}

// Acts on what the driver says, until that is a reply. A read always ends after
// a call or a reply, so nothing is left behind in the buffer.
static struct parcel await_reply(void)
{
	for (;;) {
		uint8_t bytes[256];
		struct binder_write_read exchange = { .read_buffer = (uintptr_t)bytes, .read_size = sizeof(bytes) };
		uint32_t word;

		write_read(&exchange);
		for (size_t at = 0; at < exchange.read_consumed; at += sizeof(word) + _IOC_SIZE(word)) {
			const uint8_t *payload = bytes + at + sizeof(word);
			struct binder_transaction_data header;

			memcpy(&word, bytes + at, sizeof(word));
			switch (word) {
			case BR_INCREFS:
				send_command(BC_INCREFS_DONE, payload);
				break;
			case BR_ACQUIRE:
				send_command(BC_ACQUIRE_DONE, payload);
				break;
			case BR_TRANSACTION:
				memcpy(&header, payload, sizeof(header));
				serve(&header);
				break;
			case BR_REPLY:
				memcpy(&header, payload, sizeof(header));
				if (header.flags & TF_STATUS_CODE)
					die("a call was refused");
				return receive(&header);
			case BR_DEAD_REPLY:
			case BR_FAILED_REPLY:
				die("a call could not be delivered");
			}
		}
	}
}

static struct parcel transact(uint32_t handle, uint32_t code, const struct parcel *request)
{
	send_parcel(BC_TRANSACTION, (struct binder_transaction_data){ .target.handle = handle, .code = code }, request);
	return await_reply();
}

struct parcel binder_call(uint32_t handle, uint32_t code, const struct parcel *request)
{
	struct parcel reply = transact(handle, code, request);

	if (get_int(&reply) != 0 || reply.failed)
		die("a call threw an exception");
	return reply;
}

void binder_serve(void)
{
	send_command(BC_ENTER_LOOPER, NULL);
	await_reply();
	die("a reply came for no call");
}

void add_service(const char *name, const struct object *object)
{
	struct parcel request = request_for(MANAGER);

	put_string(&request, name);
	put_object(&request, object);
	put_int(&request, false); // not for isolated processes
	put_int(&request, DUMP_PRIORITY_DEFAULT);
	transact(0, MANAGER_ADD, &request);
}

uint32_t get_service(const char *name)
{
	struct parcel request = request_for(MANAGER);

	put_string(&request, name);
	struct parcel reply = transact(0, MANAGER_CHECK, &request);
	uint32_t handle = get_handle(&reply);
	if (reply.failed)
		die("a service is missing");
	return handle;
}
