asyncapi: 3.0.0
info:
  title: CredID
  version: 0.1.0
  description: The Kafka topics, under the default kafka.prefix. Written by credid.scripts.reference.
defaultContentType: application/json
servers:
  kafka:
    host: '{bootstrap}'
    protocol: kafka
    variables:
      bootstrap:
        description: A broker's host:port, as in kafka.bootstrap.
channels:
  audit:
    address: credid.audit
    description: Texts to audit.
    messages:
      Submission:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema:
            $ref: ./audit.schema.json
      PlainText:
        summary: A value that is not a JSON object or array is the text itself.
        contentType: text/plain
        payload:
          type: string
  verdicts:
    address: credid.verdicts
    description: The key is the audit's id. Delivery is at least once, and a repeat is byte-identical.
    messages:
      Verdict:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema:
            $ref: ./verdicts.schema.json
  extract:
    address: credid.extract.{vendor}
    description: A vendor's jobs.
    messages:
      JobBatch:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema:
            $ref: ./extract.schema.json
    parameters:
      vendor:
        description: The vendor's name.
  checks:
    address: credid.checks
    description: Texts for the TTP's own search.
    messages:
      CheckBatch:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema:
            $ref: ./checks.schema.json
  reports:
    address: credid.reports
    description: The vendors' answers.
    messages:
      ReportBatch:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema:
            $ref: ./reports.schema.json
  generations:
    address: credid.generations
    description: Notes that a seed was used, with no prompt and no text.
    messages:
      EventBatch:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema:
            $ref: ./generations.schema.json
operations:
  submitter-sends-audit:
    action: send
    channel:
      $ref: '#/channels/audit'
  dispatcher-receives-audit:
    action: receive
    channel:
      $ref: '#/channels/audit'
  dispatcher-sends-verdicts:
    action: send
    channel:
      $ref: '#/channels/verdicts'
  checker-sends-verdicts:
    action: send
    channel:
      $ref: '#/channels/verdicts'
  voter-sends-verdicts:
    action: send
    channel:
      $ref: '#/channels/verdicts'
  submitter-receives-verdicts:
    action: receive
    channel:
      $ref: '#/channels/verdicts'
  dispatcher-sends-extract:
    action: send
    channel:
      $ref: '#/channels/extract'
  extractor-receives-extract:
    action: receive
    channel:
      $ref: '#/channels/extract'
  dispatcher-sends-checks:
    action: send
    channel:
      $ref: '#/channels/checks'
  checker-receives-checks:
    action: receive
    channel:
      $ref: '#/channels/checks'
  extractor-sends-reports:
    action: send
    channel:
      $ref: '#/channels/reports'
  voter-receives-reports:
    action: receive
    channel:
      $ref: '#/channels/reports'
  vendor-sends-generations:
    action: send
    channel:
      $ref: '#/channels/generations'
  recorder-receives-generations:
    action: receive
    channel:
      $ref: '#/channels/generations'
