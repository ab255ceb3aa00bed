/* A Redis module whose commands are declared as RedisJSON declares its own: by a range of keys, with no key specs, and
 * with only the first key of JSON.MGET. Its documents are plain strings, and it ignores the path. */
#include <stddef.h>

typedef int Command(void *context, void **words, int count);
static void (*SetModuleAttribs)(void *, const char *, int, int);
static int (*CreateCommand)(void *, const char *, Command *, const char *, int, int, int);
static void *(*OpenKey)(void *, void *, int);
static void (*CloseKey)(void *);
static char *(*StringDMA)(void *, size_t *, int);
static int (*ReplyWithArray)(void *, long);
static int (*ReplyWithNull)(void *);
static int (*ReplyWithStringBuffer)(void *, const char *, size_t);

enum { READ = 1 };

static int get(void *context, void **words, int count) {
    void *key = count > 1 ? OpenKey(context, words[1], READ) : NULL;
    size_t length;
    char *text = key ? StringDMA(key, &length, READ) : NULL;
    int status = text ? ReplyWithStringBuffer(context, text, length) : ReplyWithNull(context);
    CloseKey(key);
    return status;
}

static int mget(void *context, void **words, int count) {
    ReplyWithArray(context, count > 2 ? count - 2 : 0);
    for (int at = 0; at < count - 2; at++) get(context, words + at, 2);
    return 0;
}

int RedisModule_OnLoad(void *context, void **arguments, int count) {
    int (*find)(const char *, void *) = *(void **)context;
#define FIND(name) find("RedisModule_" #name, &name)
    FIND(SetModuleAttribs), FIND(CreateCommand), FIND(OpenKey), FIND(CloseKey), FIND(StringDMA);
    FIND(ReplyWithArray), FIND(ReplyWithNull), FIND(ReplyWithStringBuffer);
    SetModuleAttribs(context, "documents", 1, 1);
    return CreateCommand(context, "JSON.GET", get, "readonly", 1, 1, 1) ||
           CreateCommand(context, "JSON.MGET", mget, "readonly", 1, 1, 1) ||
           CreateCommand(context, "JSON.DEL", get, "write", 1, 1, 1) ||
           CreateCommand(context, "JSON.UNFLAGGED", get, "", 1, 1, 1);
}
