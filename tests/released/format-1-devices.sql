BEGIN TRANSACTION;
CREATE TABLE devices (device TEXT PRIMARY KEY, saved TEXT NOT NULL);
INSERT INTO "devices" VALUES('media','{"wear":{"left":{"standby":17.338078703703705},"boot_id":"a boot","uptime_s":1560.5},"state":null,"keep_awake":true,"driver":{"/dev/sda":"t10.ACME_A"},"lifetime":{"observe":{"governed":1323.5,"optimal":923.5,"always_on":2527.5,"baseline":2527.5,"idle_s":505.5,"periods":1.0,"entries:standby":1.0},"control":{"governed":2873.0,"optimal":2073.0,"always_on":5275.0,"baseline":5274.99999999988,"idle_s":1055.0,"periods":3.0,"entries:standby":2.0}},"wakes":[[1767571701.0,"standby","read on sda"],[1767572006.0,"standby","read on sda1"],[1767572756.0,"standby","read on sda1"]]}');
INSERT INTO "devices" VALUES('lamp','{"wear":{"left":{"standby":19.221064814814813},"boot_id":"a boot","uptime_s":1560.5},"state":"standby","keep_awake":false,"driver":{},"lifetime":{"control":{"governed":1855.0,"optimal":1455.0,"always_on":5275.0,"baseline":3854.99999999988,"idle_s":1055.0,"periods":0.0,"entries:standby":1.0}},"wakes":[]}');
CREATE TABLE learned (
    device TEXT, owner TEXT, name TEXT, shape TEXT NOT NULL, doubles BLOB NOT NULL,
    PRIMARY KEY (device, owner, name)
);
INSERT INTO "learned" VALUES('media','predictor:last','mean_s','[1]',X'0000000000E08540');
INSERT INTO "learned" VALUES('lamp','predictor:last','mean_s','[0]',X'');
CREATE TABLE periods (
    device TEXT, number INTEGER,
    start_s REAL NOT NULL, idle_s REAL NOT NULL, predicted_s REAL, steps TEXT NOT NULL,
    PRIMARY KEY (device, number)
) WITHOUT ROWID;
INSERT INTO "periods" VALUES('media',1,1767571200.0,501.0,0.0,'[[100.0, "standby"]]');
INSERT INTO "periods" VALUES('media',2,1767571705.5,300.5,501.0,'[[100.0, "standby"]]');
INSERT INTO "periods" VALUES('media',3,1767572006.0,50.0,300.5,'[]');
INSERT INTO "periods" VALUES('media',4,1767572056.0,700.0,50.0,'[[100.0, "standby"]]');
COMMIT;
PRAGMA user_version = 1;
