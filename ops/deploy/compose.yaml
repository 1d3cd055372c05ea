# CredID on one host: docker compose up --detach --build. The manual is docs/deployment.md.
# No password stands here. `secrets` and `accounts` make them, each in the volume of the service that needs it.

x-contained: &contained
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-credid: &credid
  <<: *contained
  image: credid:cpu
  pull_policy: never
  init: true
  cap_drop: [ALL]

x-timing: &timing
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 2m

x-ready: &ready
  <<: *timing
  test:
    - CMD
    - python
    - -Sc
    - from http.client import HTTPConnection as C; c = C('127.0.0.1:9100'); c.request('GET', '/readyz'); assert c.getresponse().status == 200

x-agent: &agent
  <<: *credid
  healthcheck: *ready
  depends_on:
    accounts: {condition: service_completed_successfully}

x-metrics: &metrics
  CREDID_METRICS__HOST: 0.0.0.0
  CREDID_METRICS__PORT: "9100"

x-addresses: &addresses
  CREDID_KAFKA__BOOTSTRAP: kafka:9092
  CREDID_KAFKA__CA: ca.pem
  CREDID_TTP__URL: https://ttp:8470
  CREDID_TTP__CA: ca.pem
  # The working folder, which is the service's own volume.
  CREDID_HOME: .

x-database: &database
  CREDID_TTP__DATABASE: postgresql+psycopg://credid@postgres:5432/credid
  PGPASSFILE: /state/ttp/secrets/pgpass

services:
  secrets:
    <<: *credid
    build:
      context: ../..
      dockerfile: ops/deploy/Dockerfile
    restart: "no"
    network_mode: none
    command: [python, -m, credid.ops.deploy, secrets, /state, "--public-host=${PUBLIC_HOST:-localhost}"]
    volumes:
      - checker:/state/checker
      - console:/state/console
      - dispatcher:/state/dispatcher
      - grafana:/state/grafana
      - kafka:/state/kafka
      - operator:/state/operator
      - postgres:/state/postgres
      - recorder:/state/recorder
      - ttp:/state/ttp
      - vendor:/state/vendor
      - voter:/state/voter

  kafka:
    <<: *contained
    image: apache/kafka:4.4.0
    depends_on:
      secrets: {condition: service_completed_successfully}
    environment:
      KAFKA_HEAP_OPTS: -Xmx1g
      # The broker talks to itself as ANONYMOUS, on listeners that nothing outside its container can reach.
      SERVER_PROPERTIES: |
        process.roles=broker,controller
        node.id=1
        log.dirs=/var/lib/kafka/data
        controller.quorum.voters=1@127.0.0.1:9093
        controller.listener.names=CONTROLLER
        inter.broker.listener.name=SELF
        listeners=INSIDE://0.0.0.0:9092,OUTSIDE://0.0.0.0:9094,SELF://127.0.0.1:9091,CONTROLLER://127.0.0.1:9093
        advertised.listeners=INSIDE://kafka:9092,OUTSIDE://${PUBLIC_HOST:-localhost}:${KAFKA_PORT:-9094},SELF://127.0.0.1:9091
        listener.security.protocol.map=INSIDE:SASL_SSL,OUTSIDE:SASL_SSL,SELF:PLAINTEXT,CONTROLLER:PLAINTEXT
        sasl.enabled.mechanisms=SCRAM-SHA-512
        listener.name.inside.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
        listener.name.outside.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
        ssl.keystore.type=PEM
        ssl.keystore.location=/state/kafka/keystore.pem
        authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
        super.users=User:admin;User:ANONYMOUS
        auto.create.topics.enable=false
        group.initial.rebalance.delay.ms=0
        offsets.retention.minutes=5256000
        offsets.topic.num.partitions=4
        offsets.topic.replication.factor=1
        transaction.state.log.replication.factor=1
        transaction.state.log.min.isr=1
        share.coordinator.state.topic.replication.factor=1
        share.coordinator.state.topic.min.isr=1
    command:
      - bash
      - -ec
      - |
        printenv SERVER_PROPERTIES > /scratch/server.properties
        /opt/kafka/bin/kafka-storage.sh format --ignore-formatted --config /scratch/server.properties \
          --cluster-id="$$(cat /state/kafka/cluster.id)" \
          --add-scram "SCRAM-SHA-512=[name=admin,password=$$(cat /state/kafka/admin.password)]" > /dev/null
        exec /opt/kafka/bin/kafka-server-start.sh /scratch/server.properties
    healthcheck:
      <<: *timing
      test: [CMD, bash, -c, "address=127.0.0.1:9091; : < /dev/tcp/$${address/:/\\/}"]
    ports: ["${BIND:-127.0.0.1}:${KAFKA_PORT:-9094}:9094"]
    tmpfs: ["/scratch:mode=1777"]
    volumes:
      - kafka:/state/kafka:ro
      - kafka-data:/var/lib/kafka/data

  postgres:
    <<: *contained
    image: postgres:17
    depends_on:
      secrets: {condition: service_completed_successfully}
    environment:
      POSTGRES_USER: credid
      POSTGRES_DB: credid
      POSTGRES_PASSWORD_FILE: /state/postgres/password
    healthcheck:
      <<: *timing
      # Over TCP, which stays closed until the first start has made the database.
      test: [CMD, pg_isready, --dbname, "postgresql://credid@127.0.0.1:5432/credid"]
    networks: [database]
    volumes:
      - postgres:/state/postgres:ro
      - postgres-data:/var/lib/postgresql/data

  ttp:
    <<: *credid
    command: [credid, ttp, serve]
    depends_on:
      postgres: {condition: service_healthy}
    environment:
      <<: [*metrics, *database]
      CREDID_HOME: .
      CREDID_TTP__HOST: 0.0.0.0
      CREDID_TTP__PORT: "8470"
      CREDID_TTP__TLS_CERT: tls.crt
      CREDID_TTP__TLS_KEY: tls.key
    healthcheck: *ready
    networks: [default, database]
    ports: ["${BIND:-127.0.0.1}:${TTP_PORT:-8470}:8470"]
    working_dir: /state/ttp
    volumes: ["ttp:/state/ttp"]

  accounts:
    <<: *credid
    restart: "no"
    command:
      - python
      - -m
      - credid.ops.deploy
      - accounts
      - /state
      - --vendor=${VENDOR:-acme}=${MODEL:-openai-community/gpt2}:${SCHEME:-}
    depends_on:
      kafka: {condition: service_healthy}
      ttp: {condition: service_healthy}
    environment:
      <<: [*addresses, *database]
    networks: [default, database]
    working_dir: /state/operator
    volumes:
      - checker:/state/checker
      - console:/state/console
      - dispatcher:/state/dispatcher
      - operator:/state/operator
      - recorder:/state/recorder
      - ttp:/state/ttp:ro
      - vendor:/state/vendor
      - voter:/state/voter
      - models:/cache

  recorder:
    <<: *agent
    command: [credid, agent, recorder]
    environment: &agent-environment
      <<: [*addresses, *metrics]
    working_dir: /state/recorder
    volumes: ["recorder:/state/recorder:ro"]

  dispatcher:
    <<: *agent
    command: [credid, agent, dispatcher]
    environment: *agent-environment
    working_dir: /state/dispatcher
    volumes: ["dispatcher:/state/dispatcher:ro"]

  # Its own cache, since a vendor's services can write to theirs.
  checker:
    <<: *agent
    command: [credid, agent, checker]
    environment: *agent-environment
    working_dir: /state/checker
    volumes: ["checker:/state/checker:ro", "proxy:/cache"]

  voter:
    <<: *agent
    command: [credid, agent, voter]
    environment: *agent-environment
    working_dir: /state/voter
    volumes: ["voter:/state/voter:ro"]

  extractor:
    <<: *agent
    command: [credid, agent, extractor, "--vendor=${VENDOR:-acme}"]
    environment: *agent-environment
    working_dir: /state/vendor
    volumes: ["vendor:/state/vendor", "models:/cache"]

  serve:
    <<: *agent
    profiles: [serve]
    command:
      - bash
      - -ec
      - |
        CREDID_API_KEY="$$(cat secrets/api.token)" exec credid serve --vendor="${VENDOR:-acme}" \
          --host=0.0.0.0 --port=8000 --tls-cert=tls.crt --tls-key=tls.key
    environment: *agent-environment
    ports: ["${BIND:-127.0.0.1}:${SERVE_PORT:-8000}:8000"]
    stop_grace_period: 1m
    working_dir: /state/vendor
    volumes: ["vendor:/state/vendor", "models:/cache"]

  console:
    <<: *agent
    command: [credid, console]
    environment:
      <<: [*addresses, *metrics]
      CREDID_CONSOLE__HOST: 0.0.0.0
      CREDID_CONSOLE__PORT: "8480"
      CREDID_CONSOLE__TLS_CERT: tls.crt
      CREDID_CONSOLE__TLS_KEY: tls.key
    ports: ["${BIND:-127.0.0.1}:${CONSOLE_PORT:-8480}:8480"]
    working_dir: /state/console
    volumes: ["console:/state/console"]

  # For `docker compose run --rm operator credid …`.
  operator:
    <<: *credid
    profiles: [tools]
    restart: "no"
    command: [credid, vendor, list]
    environment:
      <<: *addresses
      PUBLIC_KAFKA: ${PUBLIC_HOST:-localhost}:${KAFKA_PORT:-9094}
      PUBLIC_TTP: https://${PUBLIC_HOST:-localhost}:${TTP_PORT:-8470}
    working_dir: /state/operator
    volumes: ["operator:/state/operator"]

  # These two speak plain HTTP, so they stay on loopback whatever BIND says.
  prometheus:
    <<: *contained
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --web.listen-address=0.0.0.0:9090
      - --web.cors.origin=
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus-data:/prometheus

  grafana:
    <<: *contained
    image: grafana/grafana:12.1.0
    depends_on:
      secrets: {condition: service_completed_successfully}
      prometheus: {condition: service_healthy}
    environment:
      DASHBOARDS_PATH: /etc/grafana/dashboards
      PROMETHEUS_URL: http://prometheus:9090
      GF_SECURITY_ADMIN_PASSWORD__FILE: /state/grafana/admin.password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ../monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
      - ../monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - grafana:/state/grafana:ro
      - grafana-data:/var/lib/grafana

networks:
  default:
  database:
    internal: true

volumes:
  checker:
  console:
  dispatcher:
  grafana:
  grafana-data:
  kafka:
  kafka-data:
  models:
  operator:
  postgres:
  postgres-data:
  prometheus-data:
  proxy:
  recorder:
  ttp:
  vendor:
  voter:
