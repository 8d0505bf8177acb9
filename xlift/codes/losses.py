"""The codes of warnings and notes about area means, catalogues and annual curves."""

CODES = {
    "absent-as-zero": "How many events or years a loss table lacks, which count as no loss.",
    "event-threshold": "What a catalogue's threshold leaves out.",
    "extreme-days-left-out": "Extreme days fall between a catalogue's windows.",
    "narrow-interval": "An annual curve's interval leaves out a source of error.",
    "region-names": "Which attribute of the polygons names the regions.",
}
