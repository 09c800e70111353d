// A plant with the tags of FT-101, which offers one encrypted policy. Its DP rises by 0.001 every 100 ms.
// Arguments: the port, the policy's URI, its certificate, its key, the client's certificate and the longest lifetime
// of a token in ms. The library's own log tells of each channel and each renewal.
#include "common.h"
#include <open62541/server_config_default.h>

static UA_UInt16 tags;
static UA_Double dp = 50;

static void add(UA_Server *server, char *name, UA_Double value) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    attributes.dataType = UA_NS0ID(DOUBLE);
    UA_Variant_setScalar(&attributes.value, &value, &UA_TYPES[UA_TYPES_DOUBLE]);
    CHECK(UA_Server_addVariableNode(server, UA_NODEID_STRING(tags, name), UA_NS0ID(OBJECTSFOLDER), UA_NS0ID(ORGANIZES),
                                    UA_QUALIFIEDNAME(tags, name), UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL));
}

static void drift(UA_Server *server, void *context) {
    UA_Variant value;
    dp += 0.001;
    UA_Variant_setScalar(&value, &dp, &UA_TYPES[UA_TYPES_DOUBLE]);
    CHECK(UA_Server_writeValue(server, UA_NODEID_STRING(tags, "FT-101.DP"), value));
}

int main(int count, char **arguments) {
    if (count != 7) {
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    UA_ServerConfig config = {0};
    UA_ByteString certificate = contents(arguments[3]), key = contents(arguments[4]), client = contents(arguments[5]);
    CHECK(UA_ServerConfig_setDefaultWithSecurityPolicies(&config, atoi(arguments[1]), &certificate, &key, &client, 1,
                                                         NULL, 0, NULL, 0));
    char url[64];
    snprintf(url, sizeof url, "opc.tcp://127.0.0.1:%s", arguments[1]);
    config.serverUrls[0] = UA_STRING_ALLOC(url);
    config.applicationDescription.applicationUri = UA_STRING_ALLOC("urn:test:open62541");
    config.maxSecurityTokenLifetime = atoi(arguments[6]);
    config.endpointsSize = 0;
    CHECK(UA_ServerConfig_addEndpoint(&config, UA_STRING(arguments[2]), UA_MESSAGESECURITYMODE_SIGNANDENCRYPT));

    UA_Server *server = UA_Server_newWithConfig(&config);
    tags = UA_Server_addNamespace(server, "urn:plant");
    add(server, "FT-101.DP", dp);
    add(server, "FT-101.PPL", 32);
    add(server, "FT-101.P", 17);
    add(server, "FT-101.T", 30);
    CHECK(UA_Server_addRepeatedCallback(server, drift, NULL, 100, NULL));
    CHECK(UA_Server_run_startup(server));
    puts("LISTENING");
    for (;;) {
        UA_Server_run_iterate(server, true);
    }
}
