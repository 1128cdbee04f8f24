// The little that the demo's two C programs need on top of the kernel's
// interface. They speak Android 9's formats, on one thread, and exit on error.
#ifndef EXAMPLE_BINDER_H
#define EXAMPLE_BINDER_H

#include <linux/android/binder.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define AUDIO "example.IAudio"
#define LISTENER "example.IVolumeListener"
#define PLAYER "example.IPlayer"

enum { AUDIO_GET_VOLUME = 1, AUDIO_SET_VOLUME };
enum { PLAYER_PLAY = 1, PLAYER_GET_OUTPUT };

// A payload: a copy of a received one, or one being written.
struct parcel {
	uint8_t data[1024];
	size_t size, position;
	binder_size_t offsets[4];
	size_t objects;
	bool modern; // the peer is Android 11 or later: a stability word follows each binder
	bool failed; // a read went wrong
};

// An object of this process. serve returns 0, or a negative status.
struct object {
	const char *descriptor;
	int32_t (*serve)(uint32_t code, struct parcel *request, struct parcel *reply);
};

_Noreturn void die(const char *what);

void put_int(struct parcel *p, int32_t value);
void put_string(struct parcel *p, const char *ascii);
void put_object(struct parcel *p, const struct object *object);
void put_handle(struct parcel *p, uint32_t handle);
int32_t get_int(struct parcel *p);
void get_string(struct parcel *p, char *ascii, size_t room);
uint32_t get_handle(struct parcel *p);

// Returns a parcel that holds an interface token.
struct parcel request_for(const char *descriptor);

void binder_open(void);
// Calls a method and checks its exception header. Nested calls are served meanwhile.
struct parcel binder_call(uint32_t handle, uint32_t code, const struct parcel *request);
_Noreturn void binder_serve(void);

void add_service(const char *name, const struct object *object);
uint32_t get_service(const char *name);

#endif
