// Writing and reading payloads.
#include <string.h>

#include "binder.h"

enum { STABILITY_SYSTEM = 0x0c, STRICT_MODE = 0x400000 };

static size_t padded(size_t size) { return (size + 3) & ~(size_t)3; }

static void put(struct parcel *p, const void *bytes, size_t size)
{
	if (padded(size) > sizeof(p->data) - p->size)
		die("a parcel is full");
	memcpy(p->data + p->size, bytes, size);
	p->size += padded(size);
}

static void get(struct parcel *p, void *bytes, size_t size)
{
	memset(bytes, 0, size);
	if (padded(size) > p->size - p->position) {
		p->failed = true;
		return;
	}
	memcpy(bytes, p->data + p->position, size);
	p->position += padded(size);
}

void put_int(struct parcel *p, int32_t value) { put(p, &value, sizeof(value)); }

int32_t get_int(struct parcel *p)
{
	int32_t value;
	get(p, &value, sizeof(value));
	return value;
}

void put_string(struct parcel *p, const char *ascii)
{
	size_t length = strlen(ascii);
	uint16_t units[length + 1];
	for (size_t i = 0; i <= length; i++)
		units[i] = (uint8_t)ascii[i];
	put_int(p, length);
	put(p, units, sizeof(units));
}

void get_string(struct parcel *p, char *ascii, size_t room)
{
	uint32_t length = get_int(p);
	if (length >= room) {
		p->failed = true;
		length = 0;
	}
	uint16_t units[length + 1];
	get(p, units, sizeof(units));
	for (size_t i = 0; i < length; i++)
		ascii[i] = units[i] < 0x80 ? units[i] : '?';
	ascii[length] = 0;
}

static void put_flat(struct parcel *p, struct flat_binder_object flat)
{
	if (p->objects == sizeof(p->offsets) / sizeof(p->offsets[0]))
		die("a parcel has too many objects");
	p->offsets[p->objects++] = p->size;
	put(p, &flat, sizeof(flat));
	if (p->modern)
		put_int(p, STABILITY_SYSTEM);
}

void put_object(struct parcel *p, const struct object *object)
{
	put_flat(p, (struct flat_binder_object){
		.hdr.type = BINDER_TYPE_BINDER,
		.flags = 0x7f | FLAT_BINDER_FLAG_ACCEPTS_FDS,
		.binder = (uintptr_t)object,
	});
}

void put_handle(struct parcel *p, uint32_t handle)
{
	put_flat(p, (struct flat_binder_object){ .hdr.type = BINDER_TYPE_HANDLE, .handle = handle });
}

uint32_t get_handle(struct parcel *p)
{
	struct flat_binder_object flat;
	get(p, &flat, sizeof(flat));
	if (flat.hdr.type != BINDER_TYPE_HANDLE)
		p->failed = true;
	return flat.handle;
}

struct parcel request_for(const char *descriptor)
{
	struct parcel p = { 0 };
	put_int(&p, STRICT_MODE);
	put_string(&p, descriptor);
	return p;
}
