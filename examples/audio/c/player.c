// The demo's C service. It is a client of the audio service too.
#include <errno.h>
#include <stdio.h>

#include "binder.h"

static uint32_t audio;

static int32_t play(struct parcel *request, struct parcel *reply)
{
	char track[128], answer[192];

	get_string(request, track, sizeof(track));
	if (request->failed)
		return -EINVAL;
	struct parcel query = request_for(AUDIO);
	struct parcel volume = binder_call(audio, AUDIO_GET_VOLUME, &query);
	snprintf(answer, sizeof(answer), "playing %s at volume %d", track, get_int(&volume));
	put_string(reply, answer);
	return 0;
}

static int32_t serve(uint32_t code, struct parcel *request, struct parcel *reply)
{
	switch (code) {
	case PLAYER_PLAY:
		return play(request, reply);
	case PLAYER_GET_OUTPUT:
		put_handle(reply, audio);
		return 0;
	}
	return -EBADMSG; // Android's UNKNOWN_TRANSACTION
}

int main(void)
{
	static const struct object player = { PLAYER, serve };

	binder_open();
	audio = get_service("audio");
	add_service("media.player", &player);
	binder_serve();
}
