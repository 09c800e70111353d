// What the client and the plant share.
#include <open62541/types.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(call) check(call, #call)

static void check(UA_StatusCode status, const char *what) {
    if (status != UA_STATUSCODE_GOOD) {
        printf("FAILED %s: %s\n", what, UA_StatusCode_name(status));
        exit(1);
    }
}

// A certificate or a key.
static UA_ByteString contents(const char *path) {
    UA_ByteString bytes;
    CHECK(UA_ByteString_allocBuffer(&bytes, 16384));
    FILE *file = fopen(path, "rb");
    check(file ? UA_STATUSCODE_GOOD : UA_STATUSCODE_BADNOTFOUND, path);
    bytes.length = fread(bytes.data, 1, bytes.length, file);
    fclose(file);
    return bytes;
}
