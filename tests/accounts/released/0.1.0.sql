-- time: 1900000030
-- secret: a secret for tests, and for nothing else
-- password: correct horse
-- session: 0055c3e4dd6e93d30765a3aec534379549442b6c4f6f8f6c2199819f4240e8b6
-- totp: GBTMYGKDNBWQ3YP4D6R5IOQHECSJIMVG
-- recovery code: ghm5-kvxr-6h2s-qgo3
-- reset link: c701a9869ddf6a580c5deb92233786a6c4dcafc24b660bf7c25777a6b39d7b2e
-- api key: wsgisec_efdd095458bb9dce_5e274130c934f762f167da052090fdd9918605086c8b4731e2605f3faaca748b
-- signing secret: 600bd69ac701da5461ba3d9faad7a8be317749e50fb1b59f551f58fedcfa95db
BEGIN TRANSACTION;
CREATE TABLE wsgisec_counters (
	"key" TEXT NOT NULL,
	hits INTEGER NOT NULL,
	expires_at DOUBLE NOT NULL,
	PRIMARY KEY ("key")
);
INSERT INTO "wsgisec_counters" VALUES('b41228a66599ddd0b5072b0cb4416f2e',0,1900000900.0);
INSERT INTO "wsgisec_counters" VALUES('daf089f6336cddd33f730616a9617062',0,1900000900.0);
INSERT INTO "wsgisec_counters" VALUES('e42bfd0f4eb57aa1635e1fff28e6a387',0,1902592000.0);
INSERT INTO "wsgisec_counters" VALUES('d01284a040ae1c4d70471768143bb4f5',10,1900000930.0);
INSERT INTO "wsgisec_counters" VALUES('02d5510dea71ad1651ad95f9f9b78ed0',10,1900000930.0);
CREATE TABLE wsgisec_factors (
	user_key TEXT NOT NULL,
	secret TEXT NOT NULL,
	last_step BIGINT NOT NULL,
	PRIMARY KEY (user_key)
)
 WITHOUT ROWID;
INSERT INTO "wsgisec_factors" VALUES('zoë','gAAAAABrJzgl5Hdu5dz7Yfi-CwkhiHaN0X5sDAPerCLDlqdGL3Pz8C1bjbgZuk3mNM5HvBJ2HjLw8ceimVRRE5YxIZ6tUDklzIZcGtbm9i9yyD9RScSBw7U1iYU0zLHYp1UKMWtVpDFW',63333334);
CREATE TABLE wsgisec_keys (
	id TEXT NOT NULL,
	user_key TEXT NOT NULL,
	kind TEXT NOT NULL,
	material TEXT NOT NULL,
	label TEXT NOT NULL,
	limits TEXT NOT NULL,
	created_at DOUBLE NOT NULL,
	starts_at DOUBLE,
	expires_at DOUBLE,
	idle_seconds DOUBLE,
	used_at DOUBLE,
	revoked_at DOUBLE,
	PRIMARY KEY (id)
)
 WITHOUT ROWID;
INSERT INTO "wsgisec_keys" VALUES('efdd095458bb9dce','zoë','api_key','34affcd766558c7de594ab9304132bd0a10ed90820ee9d91fda2db55ccb80673','reports','{"networks": ["127.0.0.0/8"], "origins": [], "roles": ["User"], "permissions": []}',1900000030.0,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wsgisec_keys" VALUES('812b5b048f28e10b','zoë','hmac-sha256','gAAAAABrJzgtev-UIulUWUpqqmvDzPpdv4JkPAzDCcH9Fp4NKccRKnJr0ixGtNVwYk9waqdqx7m9GkHMu5-nqjHynXgLZFL3CHTPX-XyXWMmxoZB43uXKWAyOrt-JsNWaDl7MTmK3UQKpfBteieIJWzAaeWvYI0VC02wsUHsPlocXLRkvbo0OpQ=','','{"networks": [], "origins": []}',1900000030.0,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE wsgisec_links (
	token_hash TEXT NOT NULL,
	purpose TEXT NOT NULL,
	user_key TEXT NOT NULL,
	stamp TEXT NOT NULL,
	expires_at DOUBLE NOT NULL,
	PRIMARY KEY (token_hash)
);
INSERT INTO "wsgisec_links" VALUES('7354b92ab17638f8a9c73962088070f1f8b57659f4a6f89f042ebc86017e9e62','reset','zoë','9657f3ba58cc404f73a5192485bc70dd',1900003630.0);
CREATE TABLE wsgisec_permits (
	user_key TEXT NOT NULL,
	permission TEXT NOT NULL,
	entity TEXT NOT NULL,
	PRIMARY KEY (user_key, permission, entity)
)
 WITHOUT ROWID

;
INSERT INTO "wsgisec_permits" VALUES('zoë','invoice.read','branch:3');
CREATE TABLE wsgisec_recovery_codes (
	user_key TEXT NOT NULL,
	code_hash TEXT NOT NULL,
	PRIMARY KEY (user_key, code_hash)
);
INSERT INTO "wsgisec_recovery_codes" VALUES('zoë','774bf240269d7c1026ff506333a500ea5cc3123320effb94fd9d819f02fc76e4');
CREATE TABLE wsgisec_sessions (
	token_hash TEXT NOT NULL,
	id TEXT NOT NULL,
	user_key TEXT NOT NULL,
	stamp TEXT NOT NULL,
	created_at DOUBLE NOT NULL,
	seen_at DOUBLE NOT NULL,
	factor_at DOUBLE,
	pending_secret TEXT,
	target_key TEXT,
	target_until DOUBLE,
	address TEXT,
	user_agent TEXT,
	PRIMARY KEY (token_hash)
)
 WITHOUT ROWID;
INSERT INTO "wsgisec_sessions" VALUES('f97e844eb6bfca296bd51868183d9f279114116ba3b17bc00cdaf7681af0afcc','fda90553e78caa70','zoë','9657f3ba58cc404f73a5192485bc70dd',1900000000.0,1900000000.0,1900000030.0,NULL,NULL,NULL,'127.0.0.1','Firefox');
CREATE TABLE wsgisec_suspensions (
	entity TEXT NOT NULL,
	PRIMARY KEY (entity)
);
INSERT INTO "wsgisec_suspensions" VALUES('branch:4');
CREATE TABLE wsgisec_users (
	user_key TEXT NOT NULL,
	name TEXT NOT NULL,
	password_hash TEXT,
	roles TEXT NOT NULL,
	email TEXT,
	verified BOOLEAN NOT NULL,
	suspended BOOLEAN NOT NULL,
	networks TEXT NOT NULL,
	PRIMARY KEY (user_key)
)
 WITHOUT ROWID;
INSERT INTO "wsgisec_users" VALUES('zoë','Zoë','$argon2id$v=19$m=65536,t=3,p=4$7P3fG+O8t9Z6z1lrTSnlXA$SzqwE9RZPUMelHGd+qa9opU6PTdoBGvHlKhW/wLBH/0','["Manager", "User"]','zoe@example.com',1,0,'[]');
INSERT INTO "wsgisec_users" VALUES('bob','bob','$2b$04$OXI9YruK0lf4BSNK8fsBq.aX4Kbf0e75hpL7pdMrTupS6AcwwnB7a','[]',NULL,0,1,'["192.0.2.0/24"]');
CREATE TABLE wsgisec_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT wsgisec_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "wsgisec_version" VALUES('0001');
CREATE INDEX ix_wsgisec_sessions_user_key ON wsgisec_sessions (user_key);
CREATE INDEX ix_wsgisec_sessions_id ON wsgisec_sessions (id);
CREATE INDEX ix_wsgisec_counters_expires_at ON wsgisec_counters (expires_at);
CREATE INDEX ix_wsgisec_keys_user_key ON wsgisec_keys (user_key);
COMMIT;
