// Sends a fixed set of requests to the HIDL manager, and prints each answer and
// callback in a form that does not vary from run to run.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "hw.h"

#define BASE "android.hidl.base@1.0::IBase"
#define V10 "android.hidl.manager@1.0::IServiceManager"
#define V11 "android.hidl.manager@1.1::IServiceManager"
#define V12 "android.hidl.manager@1.2::IServiceManager"
#define TOKENS "android.hidl.token@1.0::ITokenManager"
#define FOO0 "test.foo@1.0::IFoo"
#define FOO1 "test.foo@1.1::IFoo"
#define BAR "test.bar@2.0::IBar"
#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})

// The local objects. The first three are services.
enum { NONE, NEW_FOO, OLD_FOO, A_BAR, LISTENER, OTHER_LISTENER, TRACKER };

static const char *const *const chains[] = {
	[NEW_FOO] = LIST(FOO1, FOO0, BASE), [OLD_FOO] = LIST(FOO0, BASE), [A_BAR] = LIST(BAR, BASE)};

// Each letter of args is a string, a binder, a vector of strings, the last
// token or a handle. The result is one of those that print_result knows.
struct method {
	const char *name, *token;
	uint32_t code;
	const char *args;
	char result;
};

static const struct method
	get = {"get", V10, 1, "ss", 'b'},
	add = {"add", V10, 2, "sb", 'n'},
	transport = {"getTransport", V10, 3, "ss", 'n'},
	list = {"list", V10, 4, "", 'v'},
	by_interface = {"listByInterface", V10, 5, "s", 'v'},
	watch = {"registerForNotifications", V10, 6, "ssb", 'n'},
	dump = {"debugDump", V10, 7, "", 'd'},
	passthrough = {"registerPassthroughClient", V10, 8, "ss", 0},
	unwatch = {"unregisterForNotifications", V11, 9, "ssb", 'n'},
	track = {"registerClientCallback", V12, 10, "ssbb", 'n'},
	untrack = {"unregisterClientCallback", V12, 11, "bb", 'n'},
	add_chain = {"addWithChain", V12, 12, "sbv", 'n'},
	declared = {"listManifestByInterface", V12, 13, "s", 'v'},
	unregister = {"tryUnregister", V12, 14, "ssb", 'n'},
	ping = {"ping", BASE, 0x0f504e47, "", 0},
	chain = {"interfaceChain", BASE, 0x0f43484e, "", 'v'},
	descriptor = {"interfaceDescriptor", BASE, 0x0f445343, "", 's'},
	hashes = {"getHashChain", BASE, 0x0f485348, "", 'h'},
	debug_info = {"getDebugInfo", BASE, 0x0f524546, "", 'i'},
	debug = {"debug", BASE, 0x0f444247, "hv", 0},
	create_token = {"createToken", TOKENS, 1, "b", 't'},
	drop_token = {"unregister", TOKENS, 2, "t", 'n'},
	by_token = {"get", TOKENS, 3, "t", 'b'};

static uint32_t target, last_handle, token_size;
static uint8_t token[64];
static pid_t first_process;

static void print_binder(struct in *p)
{
	struct flat_binder_object b = get_binder(p);
	if (b.hdr.type == BINDER_TYPE_HANDLE) {
		last_handle = b.handle;
		printf(b.handle ? " remote" : " manager");
	} else {
		printf(b.binder ? " #%u" : " null", (unsigned)b.binder);
	}
}

static const char *who(int32_t pid) { return pid == -1 ? "nobody" : pid == first_process ? "us" : "another"; }

static void print_dump(struct in *p)
{
	uint32_t count, clients;
	int items;
	const int32_t *words = (const int32_t *)get_vector(p, 64, &count, &items);
	for (size_t i = 0; i < count; i++, words += 16) {
		printf("\n    %s", get_text(p, items, 64 * i));
		printf("/%s of %s, arch %d", get_text(p, items, 64 * i + 16), who(words[8]), words[14]);
		const int32_t *pids = (const int32_t *)get_items(p, items, 64 * i + 40, 4, &clients, NULL);
		for (size_t j = 0; j < clients; j++)
			printf(", loaded by %s", who(pids[j]));
	}
}

static void print_result(char kind, struct in *p)
{
	uint32_t count;
	int items;
	const uint8_t *bytes;
	switch (kind) {
	case 'n':
		printf(" %u", get_u32(p));
		break;
	case 'b':
		print_binder(p);
		break;
	case 's':
		printf(" %s", get_string(p));
		break;
	case 'v':
		get_vector(p, HEAD_SIZE, &count, &items);
		printf(" %u names", count);
		for (size_t i = 0; i < count; i++)
			printf("\n    %s", get_text(p, items, HEAD_SIZE * i));
		break;
	case 'h':
		bytes = get_vector(p, 32, &count, NULL);
		for (size_t i = 0; i < 32 * count; i++)
			printf(i % 32 ? "%02x" : "\n    %02x", bytes[i]);
		break;
	case 'i':
		printf(" arch is known: %d", ((const int32_t *)get_buffer(p, 24, NO_PARENT, 0, NULL))[4] != 0);
		break;
	case 't':
		bytes = get_vector(p, 1, &token_size, NULL);
		printf(" %u bytes", token_size);
		if (token_size)
			printf(", number %d", *(uint8_t *)memcpy(token, bytes, token_size));
		break;
	case 'd':
		print_dump(p);
	}
}

void serve(unsigned id, uint32_t code, struct in *request, struct out *reply)
{
	printf("  #%u is called: %s %#x", id, get_token(request), code);
	if (id <= A_BAR) {
		put_u32(reply, 0);
		put_strings(reply, chains[id]);
	} else if (id == TRACKER) {
		print_binder(request);
		print_result('n', request);
	} else {
		print_result('s', request);
		print_result('s', request);
		print_result('n', request);
	}
	printf("\n");
}

static void put_argument(struct out *request, char kind, uintptr_t value)
{
	switch (kind) {
	case 's':
		printf(" \"%s\"", (const char *)value);
		put_string(request, (const char *)value);
		break;
	case 'b':
		printf(value ? " #%u" : " null", (unsigned)value);
		put_local(request, value);
		break;
	case 'v':
		for (const char *const *s = (const char *const *)value; *s; s++)
			printf(" [%s]", *s);
		put_strings(request, (const char *const *)value);
		break;
	case 't':
		printf(" %u bytes of the token", (unsigned)value);
		put_bytes(request, token, value);
		break;
	case 'h':
		printf((int)value < 0 ? " null" : " a descriptor");
		put_fd_handle(request, value);
	}
}

static void send_request(struct method m, const uintptr_t *args)
{
	struct out request = {0}, barrier = {0};
	struct in reply;
	printf("%s", m.name);
	put_token(&request, m.token);
	for (size_t i = 0; m.args[i]; i++)
		put_argument(&request, m.args[i], args[i]);
	printf("\n");
	int32_t status = hw_call(target, m.code, &request, &reply);
	if (status) {
		printf("  status %d\n", status);
		return;
	}
	printf("  ->");
	if (reply.txn.data_size == 0)
		printf(" no data");
	else if (get_u32(&reply))
		die("an exception");
	print_result(m.result, &reply);
	printf(reply.pos == reply.txn.data_size ? "\n" : " and more\n");
	// The manager may call back just after it has replied.
	put_token(&barrier, BASE);
	hw_call(0, ping.code, &barrier, &reply);
	drain();
}

#define ARGS(a, b, c, d, ...) {(uintptr_t)(a), (uintptr_t)(b), (uintptr_t)(c), (uintptr_t)(d)}
#define CALL(method, ...) send_request(method, (const uintptr_t[])ARGS(__VA_ARGS__, 0, 0, 0))

static void base_methods(void)
{
	CALL(ping, 0);
	CALL(chain, 0);
	CALL(descriptor, 0);
	CALL(hashes, 0);
	CALL(debug_info, 0);
	CALL(debug, -1, LIST(NULL));
}

static void mistakes(void)
{
	CALL(((struct method){"list with a newer token", V12, 4, "", 'v'}), 0);
	CALL(((struct method){"ping with the manager's token", V10, ping.code, "", 0}), 0);
	CALL(((struct method){"code 15", V12, 15, "", 0}), 0);
	CALL(((struct method){"AIDL's ping", "", 0x5f504e47, "", 0}), 0);
	CALL(((struct method){"linkToDeath", BASE, 0x0f4c5444, "", 0}), 0);
	CALL(((struct method){"get with one string", V10, 1, "s", 'b'}), FOO0);
	CALL(((struct method){"get with a binder", V10, 1, "sb", 'b'}), FOO0, A_BAR);
	CALL(((struct method){"get with three strings", V10, 1, "sss", 'b'}), V10, "default", "more");
	CALL(((struct method){"add with no binder", V10, 2, "s", 'n'}), "default");
	CALL(add, "default", NONE);
	CALL(add_chain, "default", NONE, chains[A_BAR]);
	CALL(add_chain, "default", A_BAR, LIST(NULL));
	CALL(add_chain, "default", A_BAR, LIST(BAR, "not a name"));
	CALL(add_chain, "default", A_BAR, LIST("test@1::IBar"));
	CALL(add_chain, "default", A_BAR, LIST(""));
	CALL(watch, FOO0, "default", NONE);
	CALL(watch, "not a name", "default", LISTENER);
	CALL(unwatch, FOO0, "default", NONE);
	CALL(unwatch, FOO0, "default", LISTENER);
	CALL(get, "", "");
	CALL(by_interface, "not a name");
	CALL(passthrough, FOO0, "");
}

static void manifest(void)
{
	for (const char *const *s = LIST(FOO0, FOO1, "test.foo@1.2::IFoo", "test.foo@2.0::IFoo", "test.foo@1.0::IBar",
					 "test.foo@1.0", "IFoo", "", BAR, V10, V12, TOKENS); *s; s++) {
		CALL(transport, *s, "default");
		CALL(declared, *s);
	}
	CALL(transport, FOO0, "slot/1");
	CALL(transport, FOO0, "other");
}

static void registering(void)
{
	CALL(watch, FOO0, "default", LISTENER);
	CALL(watch, FOO1, "", OTHER_LISTENER);
	CALL(get, FOO0, "default");
	CALL(add, "default", NEW_FOO);
	CALL(add_chain, "slot/1", NEW_FOO, chains[NEW_FOO]);
	CALL(get, FOO0, "default");
	CALL(get, BASE, "default");
	CALL(by_interface, FOO0);
	CALL(watch, FOO0, "", LISTENER);
	CALL(unwatch, FOO0, "default", LISTENER);
	CALL(unwatch, FOO0, "default", LISTENER);
	CALL(add_chain, "default", OLD_FOO, chains[OLD_FOO]); // The newer one loses every name.
	CALL(get, FOO1, "default");
	CALL(unwatch, FOO0, "", LISTENER);
	CALL(add_chain, "default", NEW_FOO, chains[NEW_FOO]);
	CALL(unwatch, "", "", OTHER_LISTENER);
	CALL(add_chain, "", OLD_FOO, LIST("test@1.0", "IBare", "@1.0::IBare"));
	CALL(passthrough, BAR, "loaded");
	CALL(passthrough, BAR, "loaded");
	CALL(list, 0);
	CALL(dump, 0);
}

// as_stranger runs in a second process, while the first waits.
static void as_stranger(void)
{
	CALL(track, BAR, "lazy", A_BAR, TRACKER);
	CALL(unregister, BAR, "lazy", A_BAR);
	CALL(add_chain, "brief", OLD_FOO, chains[OLD_FOO]);
	CALL(by_interface, FOO0);
}

static void until_gone(const char *fq, const char *instance)
{
	for (;; usleep(1000)) {
		struct out request = {0};
		struct in reply;
		put_token(&request, V10);
		put_string(&request, fq);
		put_string(&request, instance);
		if (hw_call(0, get.code, &request, &reply) || get_u32(&reply))
			die("get");
		if (get_binder(&reply).hdr.type != BINDER_TYPE_HANDLE)
			return;
	}
}

static void lazy(void)
{
	CALL(add_chain, "lazy", A_BAR, chains[A_BAR]);
	pid_t child = fork();
	if (child == 0) {
		hw_open();
		as_stranger();
		exit(0);
	}
	waitpid(child, NULL, 0);
	until_gone(FOO0, "brief");
	CALL(by_interface, FOO0);
	CALL(unregister, BAR, "lazy", OLD_FOO);
	CALL(unregister, BAR, "lazy", NONE);
	CALL(unregister, BAR, "lazy", A_BAR);
	CALL(get, BASE, "lazy");
	CALL(track, BAR, "lazy", A_BAR, TRACKER);
	CALL(add_chain, "lazy", A_BAR, chains[A_BAR]);
	CALL(track, BAR, "lazy", OLD_FOO, TRACKER);
	CALL(track, BAR, "lazy", A_BAR, NONE);
	CALL(track, BAR, "lazy", A_BAR, TRACKER);
	CALL(get, BAR, "lazy");
	CALL(unregister, BAR, "lazy", A_BAR);
	CALL(untrack, OLD_FOO, TRACKER);
	CALL(untrack, NONE, TRACKER);
	CALL(untrack, NONE, TRACKER);
}

static void tokens(void)
{
	CALL(get, TOKENS, "default");
	target = last_handle;
	base_methods();
	CALL(debug, 1, LIST("-a", "")); // Android's handle 0 takes no descriptors.
	CALL(create_token, NONE);
	CALL(create_token, OLD_FOO);
	CALL(create_token, A_BAR);
	CALL(by_token, token_size);
	CALL(by_token, token_size - 1);
	CALL(by_token, 0);
	token[token_size - 1] ^= 1;
	CALL(by_token, token_size);
	CALL(drop_token, token_size);
	token[token_size - 1] ^= 1;
	CALL(drop_token, token_size);
	CALL(by_token, token_size);
}

int main(void)
{
	setvbuf(stdout, NULL, _IOLBF, 0);
	first_process = getpid();
	hw_open();
	base_methods();
	CALL(list, 0);
	mistakes();
	manifest();
	registering();
	lazy();
	tokens();
}
