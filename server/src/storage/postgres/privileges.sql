-- Leaves every table and function to its owner alone. A hosted database may grant whatever is new to a role
-- that anyone can reach over HTTP, and whoever can read `laasie_nodes` can act as a server.

-- In the order in which running servers take them.
LOCK laasie_nodes, laasie_commits, laasie_leases, laasie_records;

DO $$
DECLARE
  tables regclass[] := ARRAY[
    'laasie_format', 'laasie_migrations', 'laasie_admitted', 'laasie_records', 'laasie_nodes', 'laasie_commits',
    'laasie_leases'
  ];
  functions regproc[] := ARRAY[
    'laasie_home', 'laasie_lease', 'laasie_take', 'laasie_release', 'laasie_begin', 'laasie_heartbeat',
    'laasie_holds', 'laasie_commit', 'laasie_probe', 'laasie_adopt'
  ];
  owner regrole := (SELECT relowner FROM pg_class WHERE oid = 'laasie_records'::regclass);
  other regrole;
  one regclass;
  object record;
BEGIN
  FOR other IN
    SELECT usesysid FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'laasie' AND NOT pg_has_role(usesysid, owner, 'USAGE')
      AND has_table_privilege(usesysid, 'laasie_records', 'INSERT')
  LOOP
    RAISE 'a server is connected as %, which a migration would shut out; first GRANT % TO %', other, owner, other;
  END LOOP;

  FOR object IN
    SELECT 'TABLE ' || oid::regclass AS name, relowner AS owned_by, relacl AS grants
    FROM pg_class WHERE oid = ANY (tables)
    UNION ALL
    SELECT 'FUNCTION ' || oid::regprocedure, proowner, proacl FROM pg_proc WHERE oid = ANY (functions)
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM PUBLIC', object.name);
    FOR other IN SELECT DISTINCT grantee FROM aclexplode(object.grants) WHERE grantee NOT IN (0, object.owned_by) LOOP
      EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', object.name, other);
    END LOOP;
    IF object.owned_by <> owner THEN
      EXECUTE format('ALTER %s OWNER TO %s', object.name, owner);
    END IF;
  END LOOP;

  -- With no policy, this hides every row even after a later grant on the whole schema.
  FOREACH one IN ARRAY tables LOOP
    EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', one);
  END LOOP;
END $$;
