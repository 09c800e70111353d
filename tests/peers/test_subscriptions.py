"""Subscriptions, as OPC UA Part 4 has them: keep-alives, lifetimes, Republish and Transfer."""

import asyncio

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256 as Policy
from harness import CONSTANT, meter
from services import CODES, EACH_CYCLE, ERRORS, Peer, trusted


async def constant_gateway(site, *users):
    gateway = await site.run(meter(more=CONSTANT), server='security = ["none", "sign-and-encrypt"]\nanonymous = true')
    for user in users:
        site.add_user(user, "viewer")
    await gateway.becomes("good")
    return gateway


def statuses(answer):
    notifications = answer.NotificationMessage.NotificationData or []
    return [data.Status.value for data in notifications if isinstance(data, ua.StatusChangeNotification)]


async def transfer(subscription, peer, initial=False):
    answer = await peer.ask("TransferSubscriptions", SubscriptionIds=[subscription.id], SendInitialValues=initial)
    if answer.Results[0].StatusCode.is_good():
        subscription.peer = peer
    return answer.Results[0]


def assert_unbroken(gateway, item):
    cycles = (item[-1].SourceTimestamp - item[0].SourceTimestamp).total_seconds() / 0.2
    assert 0 <= round(cycles) + 1 - len(item) <= gateway.metric("wetgas_cycle_overruns_total")


async def test_keep_alives_keep_a_subscription_and_silence_ends_it(site):
    gateway = await constant_gateway(site)
    peer = await Peer.connected(site, gateway)
    subscription = await peer.subscribe(interval=100, keep_alive=5, lifetime=1)
    assert (subscription.revised.RevisedMaxKeepAliveCount, subscription.revised.RevisedLifetimeCount) == (5, 15)
    item = await subscription.watch("GasMassFlow")
    await subscription.until(lambda: item)

    # They last for two lifetimes, and each bears the number of the next message without using it up.
    messages = [(await subscription.publish()).NotificationMessage for _ in range(7)]
    assert [(message.SequenceNumber, message.NotificationData or []) for message in messages] == [(2, [])] * 7
    assert (messages[-1].PublishTime - messages[0].PublishTime).total_seconds() > 2

    await gateway.cycles(15)
    assert statuses(await subscription.publish()) == [CODES.BadTimeout]
    with pytest.raises(ERRORS.BadNoSubscription):
        await subscription.publish()
    with pytest.raises(ERRORS.BadSubscriptionIdInvalid):
        await subscription.watch("GasMassFlow")


async def test_publishing_can_be_paused_split_and_ended(site):
    peer = await Peer.connected(site, await constant_gateway(site))
    subscription = await peer.subscribe(PublishingEnabled=False, MaxNotificationsPerPublish=2)
    items = [await subscription.watch("GasMassFlow") for _ in range(5)]
    await subscription.drain()
    await subscription.drain()
    assert not any(items)

    await peer.ask("SetPublishingMode", PublishingEnabled=True, SubscriptionIds=[subscription.id])
    while not any(items):
        answer = await subscription.publish()
    assert answer.MoreNotifications and sum(map(len, items)) == 2
    assert [(await subscription.publish()).MoreNotifications for _ in range(2)] == [True, False] and all(items)

    revised = await subscription.ask(
        "ModifySubscription", RequestedPublishingInterval=1000, RequestedMaxKeepAliveCount=30, RequestedLifetimeCount=90
    )
    assert revised == ua.ModifySubscriptionResult(1000, 90, 30)
    waiting, deleted = await asyncio.gather(
        subscription.publish(),
        peer.ask("DeleteSubscriptions", SubscriptionIds=[subscription.id, subscription.id]),
        return_exceptions=True,
    )
    assert [result.value for result in deleted.Results] == [CODES.Good, CODES.BadSubscriptionIdInvalid]
    assert isinstance(waiting, ERRORS.BadNoSubscription)


async def test_a_message_can_be_republished_until_it_is_acknowledged(site):
    gateway = await constant_gateway(site)
    subscription = await (await Peer.connected(site, gateway)).subscribe(keep_alive=100)
    await subscription.watch("GasMassFlow", Filter=EACH_CYCLE)
    answers = [await subscription.publish() for _ in range(4)]
    sent = [answer.NotificationMessage for answer in answers if answer.NotificationMessage.NotificationData]
    assert [message.SequenceNumber for message in sent[:3]] == answers[-1].AvailableSequenceNumbers[:3] == [1, 2, 3]
    assert (await subscription.ask("Republish", RetransmitSequenceNumber=2)).NotificationMessage == sent[1]

    answer = await subscription.publish(2, 999)
    assert [result.value for result in answer.Results] == [CODES.Good, CODES.BadSequenceNumberUnknown]
    assert answer.AvailableSequenceNumbers[:2] == [1, 3]
    with pytest.raises(ERRORS.BadMessageNotAvailable):
        await subscription.ask("Republish", RetransmitSequenceNumber=2)
    with pytest.raises(ERRORS.BadSubscriptionIdInvalid):
        other = await Peer.connected(site, gateway)
        await other.ask("Republish", SubscriptionId=subscription.id, RetransmitSequenceNumber=1)


async def test_a_subscription_is_transferred_to_the_same_user_only(site):
    gateway = await constant_gateway(site, "vera", "otto")
    first, second, otto, nobody = [await Peer.connected(site, gateway, user) for user in ["vera", "vera", "otto", None]]
    subscription = await first.subscribe()
    item = await subscription.watch("GasMassFlow")
    await subscription.until(lambda: item)
    for stranger in [otto, nobody]:
        assert (await transfer(subscription, stranger)).StatusCode.value == CODES.BadUserAccessDenied
    # With no certificate, nothing shows that two anonymous sessions are of one client.
    unsigned = await transfer(await nobody.subscribe(), await Peer.connected(site, gateway))
    assert unsigned.StatusCode.value == CODES.BadUserAccessDenied

    result = await transfer(subscription, second, initial=True)
    assert result.StatusCode.is_good() and result.AvailableSequenceNumbers == [1]
    assert statuses(await first.ask("Publish")) == [CODES.GoodSubscriptionTransferred]
    await subscription.until(lambda: len(item) == 2)
    assert (await subscription.ask("Republish", RetransmitSequenceNumber=1)).NotificationMessage.NotificationData


async def test_a_subscription_outlives_its_session_only_if_asked_to_and_misses_nothing(site):
    gateway = await constant_gateway(site, "vera")
    first, second, third = [await Peer.connected(site, gateway, "vera") for _ in range(3)]
    subscription = await first.subscribe()
    item = await subscription.watch("GasMassFlow", Filter=EACH_CYCLE)
    await subscription.until(lambda: item)
    await first.uaclient.close_session(delete_subscriptions=False)
    await gateway.cycles(5)
    (await transfer(subscription, second)).StatusCode.check()
    await subscription.until(lambda: len(item) > 8)
    assert_unbroken(gateway, item)

    await second.uaclient.close_session(delete_subscriptions=True)
    assert (await transfer(subscription, third)).StatusCode.value == CODES.BadSubscriptionIdInvalid


async def test_a_session_moves_to_a_new_channel_of_the_same_client_and_misses_nothing(site):
    gateway = await constant_gateway(site, "vera")
    for name in ["peer", "other"]:
        await trusted(site, name)
    first = await Peer.connected(site, gateway, "vera", Policy)
    subscription = await first.subscribe()
    item = await subscription.watch("GasMassFlow", Filter=EACH_CYCLE)
    await subscription.until(lambda: item)
    first.vanish()
    await gateway.cycles(5)

    async def new_channel(name):
        peer = await Peer.make(site, gateway, "vera", Policy, name)
        await peer.connect_sessionless()
        peer.uaclient.session.restore_authentication_token(first.uaclient.session.authentication_token)
        peer._server_nonce, peer._policy_ids = first._server_nonce, first._policy_ids
        assert await peer.has_ended()
        return peer

    other = await new_channel("other")
    with pytest.raises(ua.UaStatusCodeError):
        await other._activate_with_credentials()
    subscription.peer = await new_channel("peer")
    await subscription.peer._activate_with_credentials()
    await subscription.until(lambda: len(item) > 8)
    assert_unbroken(gateway, item)
