// Subscribes to a value and keeps reads in flight until it is killed or anything fails. It never reconnects.
// It prints a line for each value, each read and each renewal.
// Arguments: the endpoint, the policy's URI, the mode's number, its certificate, its key, a folder for other
// certificates, the user and the password.
import { createRequire } from "node:module";
import { setTimeout as pause } from "node:timers/promises";

const require = createRequire(import.meta.url);
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const [endpoint, securityPolicy, mode, certificateFile, privateKeyFile, rootFolder, userName, password] = process.argv.slice(2);

function fail(cause) {
  console.log(`FAILED ${cause}`);
  process.exit(1);
}
process.on("uncaughtException", fail);

const client = ua.OPCUAClient.create({
  applicationUri: "urn:test:node-opcua",
  securityMode: Number(mode),
  securityPolicy,
  certificateFile,
  privateKeyFile,
  clientCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true }),
  connectionStrategy: { maxRetry: 0 },
  endpointMustExist: false,
  defaultSecureTokenLifetime: 3000,
  tokenRenewalInterval: 250,
});
await client.connect(endpoint);
client.on("security_token_renewed", () => console.log("renewed"));
for (const event of ["connection_lost", "close"]) {
  client.on(event, () => fail(event));
}

const session = await client.createSession({ type: ua.UserTokenType.UserName, userName, password });
const nodeId = `ns=${(await session.readNamespaceArray()).indexOf("urn:wetgas:meters")};s=FT-101.GasMassFlow`;
const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
const filter = new ua.DataChangeFilter({ trigger: ua.DataChangeTrigger.StatusValueTimestamp });
const item = ua.ClientMonitoredItem.create(subscription, { nodeId }, { samplingInterval: 0, queueSize: 100, filter }, ua.TimestampsToReturn.Both);
item.on("err", fail);
item.on("changed", (value) => (value.statusCode.value ? fail(value.statusCode) : console.log(`VALUE ${value.sourceTimestamp.getTime()}`)));

async function read() {
  const value = await session.read({ nodeId, attributeId: ua.AttributeIds.Value });
  value.statusCode.value ? fail(value.statusCode) : console.log("READ");
}

// These go out just ahead of the request to renew.
client.on("lifetime_75", () => [read(), read(), read()]);
for (;;) {
  await Promise.all([read(), pause(20)]);
}
