// The demo's C client. It calls the Go service and the C one.
#include <stdio.h>
#include <string.h>

#include "binder.h"

static int32_t heard = -1;

static int32_t on_volume(uint32_t code, struct parcel *request, struct parcel *reply)
{
	(void)code;
	(void)reply;
	heard = get_int(request);
	return 0;
}

// Passes an object of this process, which the service calls back.
static void set_volume(uint32_t audio, int32_t volume)
{
	static const struct object listener = { LISTENER, on_volume };
	struct parcel request = request_for(AUDIO);

	put_int(&request, volume);
	put_object(&request, &listener);
	binder_call(audio, AUDIO_SET_VOLUME, &request);
	if (heard != volume)
		die("the listener did not hear the new volume");
	printf("C client:  audio.setVolume(%d) called back with %d\n", volume, heard);
}

static void play(uint32_t player)
{
	struct parcel request = request_for(PLAYER);
	char answer[192];

	put_string(&request, "kernighan.ogg");
	struct parcel reply = binder_call(player, PLAYER_PLAY, &request);
	get_string(&reply, answer, sizeof(answer));
	if (strcmp(answer, "playing kernighan.ogg at volume 7") != 0)
		die("the player gave a wrong answer");
	printf("C client:  media.player.play(\"kernighan.ogg\") = \"%s\"\n", answer);
}

// Gets the audio service from the player, and calls it.
static uint32_t use_output(uint32_t player)
{
	struct parcel request = request_for(PLAYER);
	struct parcel reply = binder_call(player, PLAYER_GET_OUTPUT, &request);
	uint32_t output = get_handle(&reply);

	if (reply.failed)
		die("the player passed on no handle");
	request = request_for(AUDIO);
	reply = binder_call(output, AUDIO_GET_VOLUME, &request);
	printf("C client:  media.player passed on its handle to audio, whose volume is %d\n", get_int(&reply));
	return output;
}

int main(void)
{
	binder_open();
	uint32_t audio = get_service("audio"), player = get_service("media.player");
	printf("C client:  found audio and media.player\n");
	set_volume(audio, 7);
	play(player);
	if (use_output(player) != audio)
		die("the player's output is not the audio service");
	return 0;
}
