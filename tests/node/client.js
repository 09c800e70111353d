// Browses, reads and subscribes as node-opcua, encrypted and logged in, and prints what it saw as JSON.
// Arguments: the endpoint, a folder for its certificates, the user and the password.
import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const [endpoint, rootFolder, userName, password] = process.argv.slice(2);

const client = ua.OPCUAClient.create({
  securityMode: ua.MessageSecurityMode.SignAndEncrypt,
  securityPolicy: ua.SecurityPolicy.Aes256_Sha256_RsaPss,
  clientCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true }),
  connectionStrategy: { maxRetry: 0 },
  endpointMustExist: false,
});

async function explore(session) {
  const child = async (node, name) => (await session.browse(node)).references.find((found) => found.browseName.name === name).nodeId;
  const meter = await child(await child("ObjectsFolder", "Meters"), "FT-101");
  const flow = await child(meter, "GasMassFlow");
  const read = async (nodeId) => (await session.read({ nodeId, attributeId: ua.AttributeIds.Value })).value.value;
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const item = ua.ClientMonitoredItem.create(subscription, { nodeId: flow }, { samplingInterval: 100 }, ua.TimestampsToReturn.Both);
  const notified = await new Promise((resolve) => item.once("changed", resolve));
  const unit = (await read(await child(flow, "EngineeringUnits"))).displayName.text;
  return { read: await read(flow), notified: notified.value.value, unit };
}

try {
  await client.connect(endpoint);
  const session = await client.createSession({ type: ua.UserTokenType.UserName, userName, password });
  console.log(`RESULT ${JSON.stringify(await explore(session))}`);
  await session.close();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
await client.disconnect();
process.exit();
