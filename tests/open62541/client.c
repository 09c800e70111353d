// Subscribes to a value and keeps reads in flight until it is killed or anything fails. It never reconnects.
// It prints a line for each value and each read. The library's own log tells of each renewal.
// Arguments: the endpoint, the policy's URI, the mode's number, its certificate, its key, the server's certificate,
// the user, the password and the token's lifetime in ms.
#include "common.h"
#include <open62541/client_config_default.h>
#include <open62541/client_highlevel_async.h>
#include <open62541/client_subscriptions.h>

static int reads_in_flight;

static void changed(UA_Client *client, UA_UInt32 subscription, void *context, UA_UInt32 item, void *item_context,
                    UA_DataValue *value) {
    CHECK(value->status);
    printf("VALUE %lld\n", (long long)((value->sourceTimestamp - UA_DATETIME_UNIX_EPOCH) / UA_DATETIME_MSEC));
}

static void answered(UA_Client *client, void *context, UA_UInt32 request, UA_StatusCode status, UA_DataValue *value) {
    CHECK(status);
    CHECK(value->status);
    reads_in_flight--;
    puts("READ");
}

int main(int count, char **arguments) {
    if (count != 10) {
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    UA_Client *client = UA_Client_new();
    UA_ClientConfig *config = UA_Client_getConfig(client);
    UA_ByteString server = contents(arguments[6]);
    CHECK(UA_ClientConfig_setDefaultEncryption(config, contents(arguments[4]), contents(arguments[5]), &server, 1, NULL, 0));
    config->clientDescription.applicationUri = UA_STRING_ALLOC("urn:test:open62541");
    config->securityPolicyUri = UA_STRING_ALLOC(arguments[2]);
    config->securityMode = (UA_MessageSecurityMode)atoi(arguments[3]);
    config->secureChannelLifeTime = atoi(arguments[9]);
    config->timeout = 20000;
    CHECK(UA_Client_connectUsername(client, arguments[1], arguments[7], arguments[8]));
    // Not sooner, since it finds the endpoint on a connection of its own.
    config->noReconnect = true;

    UA_NodeId node = UA_NODEID_STRING(0, "FT-101.GasMassFlow");
    CHECK(UA_Client_getNamespaceIndex(client, UA_STRING("urn:wetgas:meters"), &node.namespaceIndex));
    UA_CreateSubscriptionRequest wanted = UA_CreateSubscriptionRequest_default();
    wanted.requestedPublishingInterval = 50;
    UA_CreateSubscriptionResponse subscription = UA_Client_Subscriptions_create(client, wanted, NULL, NULL, NULL);
    CHECK(subscription.responseHeader.serviceResult);

    UA_DataChangeFilter each_cycle = {.trigger = UA_DATACHANGETRIGGER_STATUSVALUETIMESTAMP};
    UA_MonitoredItemCreateRequest item = UA_MonitoredItemCreateRequest_default(node);
    item.requestedParameters.samplingInterval = 0;
    item.requestedParameters.queueSize = 100;
    UA_ExtensionObject_setValue(&item.requestedParameters.filter, &each_cycle, &UA_TYPES[UA_TYPES_DATACHANGEFILTER]);
    UA_MonitoredItemCreateResult created = UA_Client_MonitoredItems_createDataChange(
        client, subscription.subscriptionId, UA_TIMESTAMPSTORETURN_BOTH, item, NULL, changed, NULL);
    CHECK(created.statusCode);

    // A round's reads go out just before the library looks whether a renewal is due.
    for (UA_DateTime next_reads = 0;;) {
        if (UA_DateTime_nowMonotonic() >= next_reads) {
            next_reads = UA_DateTime_nowMonotonic() + 20 * UA_DATETIME_MSEC;
            for (; reads_in_flight < 3; reads_in_flight++) {
                CHECK(UA_Client_readValueAttribute_async(client, node, answered, NULL, NULL));
            }
        }
        CHECK(UA_Client_run_iterate(client, 10));
    }
}
