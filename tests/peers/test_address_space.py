"""What the server says about itself, and browsing in pages."""

from asyncua import Client, ua
from harness import CONSTANT, OPEN, free_port, meter
from services import CODES, IDS, NO_VIEW, Peer


async def browse(peer, node, page):
    wanted = ua.BrowseDescription(node.nodeid, ua.BrowseDirection.Both, ResultMask=ua.BrowseResultMask.All)
    answer = await peer.ask("Browse", View=NO_VIEW, RequestedMaxReferencesPerNode=page, NodesToBrowse=[wanted])
    return answer.Results[0]


async def browse_next(peer, result, release=False):
    answer = await peer.ask(
        "BrowseNext", ReleaseContinuationPoints=release, ContinuationPoints=[result.ContinuationPoint]
    )
    return answer.Results[0] if answer.Results else None


async def properties(node):
    return {(await child.read_browse_name()).Name: await child.read_value() for child in await node.get_properties()}


async def test_browsing_in_pages_of_one_loses_nothing(site):
    gateway = await site.run(meter(more=CONSTANT) + meter("B", CONSTANT) + meter("C", CONSTANT))
    peer = await Peer.connected(site, gateway)
    folder = await peer.nodes.objects.get_child(f"{peer.meters}:Meters")
    standard = [
        peer.nodes.objects,
        peer.nodes.server,
        peer.nodes.base_object_type,
        peer.get_node(IDS.Server_Namespaces),
    ]
    for node in [*standard, folder, peer.output(""), peer.output("GasMassFlow")]:
        whole, pages = await browse(peer, node, 0), [await browse(peer, node, 1)]
        while pages[-1].ContinuationPoint:
            pages.append(await browse_next(peer, pages[-1]))
        assert len(whole.References) > 2 and not whole.ContinuationPoint
        assert all(len(page.References) == 1 for page in pages)
        assert sorted(str(page.References[0]) for page in pages) == sorted(map(str, whole.References)), node

    first = await browse(peer, folder, 1)
    other = await Peer.connected(site, gateway)
    assert (await browse_next(other, first)).StatusCode.value == CODES.BadContinuationPointInvalid
    await browse_next(peer, first, release=True)
    assert (await browse_next(peer, first)).StatusCode.value == CODES.BadContinuationPointInvalid


async def test_the_capabilities_state_the_limits(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT), server=OPEN + "\nmax_sessions = 7"))
    stated = {
        "MaxSessions": 7,
        "MaxSubscriptionsPerSession": 20,
        "MaxMonitoredItemsPerSubscription": 50_000,
        "MaxMonitoredItemsQueueSize": 100,
        "OperationLimits_MaxNodesPerRead": 10_000,
        "OperationLimits_MaxNodesPerBrowse": 1000,
        "OperationLimits_MaxNodesPerHistoryReadData": 100,
        "OperationLimits_MaxMonitoredItemsPerCall": 10_000,
    }

    async def capability(name):
        return await peer.get_node(getattr(IDS, f"Server_ServerCapabilities_{name}")).read_value()

    assert {name: await capability(name) for name in stated} == stated
    filled = ["LocaleIdArray", "MaxBrowseContinuationPoints", "MaxArrayLength", "MaxStringLength"]
    assert [name for name in filled if not await capability(name)] == []
    for node in [IDS.Server_ServerCapabilities, IDS.Server_ServerCapabilities_OperationLimits]:
        assert [name for name, value in (await properties(peer.get_node(node))).items() if value is None] == []


async def test_the_history_capabilities_are_filled(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    stated = await properties(peer.get_node(IDS.HistoryServerCapabilities))
    assert [name for name, value in stated.items() if value is None] == []
    assert [name for name, value in stated.items() if value and "Capability" in name] == ["AccessHistoryDataCapability"]
    assert stated["MaxReturnDataValues"] == 10_000
    aggregates = await peer.get_node(IDS.HistoryServerCapabilities_AggregateFunctions).get_children()
    assert len(aggregates) >= 9 and peer.get_node(IDS.AggregateFunction_TimeAverage) in aggregates


async def test_each_namespace_has_its_metadata(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    described = [await properties(node) for node in await peer.get_node(IDS.Server_Namespaces).get_children()]
    by_uri = {metadata["NamespaceUri"]: metadata for metadata in described}
    for uri in ["http://opcfoundation.org/UA/", "urn:wetgas:model", "urn:wetgas:meters"]:
        assert by_uri[uri]["NamespaceVersion"] and by_uri[uri]["IsNamespaceSubset"] is not None
        assert {"NamespacePublicationDate", "StaticNodeIdTypes", "StaticStringNodeIdPattern"} <= by_uri[uri].keys()


async def test_the_advertised_port_can_differ_from_the_listening_one(site):
    port = free_port()
    site.write(meter(more=CONSTANT), server='advertised_host = "localhost"\nadvertised_port = 14841')
    site.config.write_text(site.config.read_text().replace("127.0.0.1:0", f"127.0.0.1:{port}", 1))
    await site.run()
    endpoints = await Client(f"opc.tcp://127.0.0.1:{port}").connect_and_get_server_endpoints()
    (server,) = await Client(f"opc.tcp://127.0.0.1:{port}").connect_and_find_servers()
    urls = [endpoint.EndpointUrl for endpoint in endpoints] + server.DiscoveryUrls
    assert {url.rstrip("/") for url in urls} == {"opc.tcp://localhost:14841"}
