// What the headings of figures and columns mean. They show it when pointed at.

export const GLOSSARY = {
  MOS: "How viewers would rate it, from 1 (bad) to 5 (excellent). It counts coding, loss, stalls, freezes and black.",
  "NR-B": "A second opinion from 1 to 5, by a published model that reads the quantiser and motion.",
  Ries: "A third opinion from 1 to 5, by a published model for each content class.",
  QP: "How coarsely the encoder quantised, on the scale of H.264. Lower is better.",
  Class: "The kind of content, found from the picture unless the config names it.",
  Depth: "How much is decoded: all (full), some (sampled) or next to nothing (headers).",
  Cause: "What costs the score most. Resolution means that the picture is smaller than the display that the channel is judged for.",
  MVHQM: "MOS lost against the reference, judged by motion vectors.",
  VLMVD: "Change in motion vectors against the reference; 9.966 is best.",
  MVQE: "Visible information kept in the last spot check; 1 is best.",
  Structural: "Structure kept in the last spot check; 1 is best.",
  CPU: "Of one core.",
  Availability: "The share of the observed time in which it played.",
  "Budget left": "How much longer it may be unavailable without missing its target.",
  "MOS share": "The share of the playing time at or above the MOS target.",
  Coverage: "The share of the period in which gopwatch was watching.",
};
