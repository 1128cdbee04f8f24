// The program under test: it sets the fan by the temperature of the CPU.
// `binderfuse service describe -I aidl example.IThermal` gives the codes.
#include <stdio.h>

#include "../audio/c/binder.h"

#define THERMAL "example.IThermal"

enum { GET_CELSIUS = 1, SET_FAN_PERCENT, WATCH };

static bool overheated;

static int32_t on_overheat(uint32_t code, struct parcel *request, struct parcel *reply)
{
	char sensor[64];

	(void)code;
	(void)reply;
	get_string(request, sensor, sizeof(sensor));
	printf("fan: the %s is overheating\n", sensor);
	overheated = true;
	return 0;
}

static void watch(uint32_t thermal)
{
	static const struct object listener = { "example.IOverheatListener", on_overheat };
	struct parcel request = request_for(THERMAL);

	put_object(&request, &listener);
	binder_call(thermal, WATCH, &request);
}

static int32_t get_celsius(uint32_t thermal, const char *sensor)
{
	struct parcel request = request_for(THERMAL);

	put_string(&request, sensor);
	struct parcel reply = binder_call(thermal, GET_CELSIUS, &request);
	return get_int(&reply);
}

static void set_fan_percent(uint32_t thermal, int32_t percent)
{
	struct parcel request = request_for(THERMAL);

	put_int(&request, percent);
	binder_call(thermal, SET_FAN_PERCENT, &request);
}

int main(void)
{
	binder_open();
	uint32_t thermal = get_service("thermal");
	watch(thermal);
	int32_t celsius = get_celsius(thermal, "cpu");
	int32_t percent = overheated ? 100 : celsius > 60 ? 50 : 0;
	set_fan_percent(thermal, percent);
	printf("fan: %d degrees, so %d%%\n", celsius, percent);
	return 0;
}
