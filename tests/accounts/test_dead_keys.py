def test_making_and_revoking_keys_does_not_grow_the_store_without_bound(site, monkeypatch):
    monkeypatch.setattr("wsgisec.accounts.keys.MOST_PER_USER", 2)
    site.add("alice")
    keys, made = site.accounts.keys, []
    live = keys.create("alice").id
    for _ in range(6):
        site.clock.now += 1
        made.append(keys.create("alice").id)
        keys.revoke(made[-1])
    assert [key.id for key in keys.list("alice")] == [live, *made[-3:]]
