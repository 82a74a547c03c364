"""How well the three scores and the classifier agree with viewers and labels that their fit has not seen.

    python benchmarks/accuracy.py --data DIR [--cache DIR] [--plots docs/models] [--only ratings|clips]

DIR is the reference data: `ratings/` holds the public rating tables, and `clips/` the clips by class.
Every fold is fitted from round guesses, by the code of `gopwatch calibrate`.
"""

import argparse
import csv
import itertools
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path
from scipy.optimize import least_squares
from scipy.special import expit

import gopwatch
from gopwatch.collector.calibration.corpus import build_ladders, find_clips
from gopwatch.collector.calibration.fit_classifier import follow, longest_shown
from gopwatch.collector.calibration.fit_ladders import class_shares
from gopwatch.collector.calibration.fitting import fit_clips, fit_ratings, ladder_agreements
from gopwatch.collector.calibration.measuring import measure
from gopwatch.collector.calibration.plot import scatter_svg
from gopwatch.collector.calibration.ratings import read_ratings, with_equivalent_qp
from gopwatch.collector.calibration.start import SCRATCH
from gopwatch.collector.calibration.validation import Agreement, folds, held_out
from gopwatch.quality.record import CONTENT_CLASSES, DISPLAYS, SCORES
from gopwatch.quality.scorer import Scorer, features_of
from gopwatch.quality.scores import score_blended

SHIPPED = gopwatch.load_coefficients()
# The AVT tests share footage under different names. A fold leaves it out of all of them.
SAME_FOOTAGE = {"sparks_cut_13": "sparks", "sparks_cut_15": "sparks", "bunnyanimation": "bigbuck_bunny"}
NEW_CODECS = ("h264", "hevc", "vp9", "av1")


def show(agreement, target=None):
    verdict = "" if target is None else f"target {target}: {'met' if agreement.plcc >= target else 'MISSED'}"
    figures = [
        f"{figure:.3f}" if figure is not None else "  -  " for figure in (agreement.plcc, agreement.srocc)
    ]
    print(
        f"{agreement.title:58} n {len(agreement.predicted):4}  PLCC {figures[0]}  SROCC {figures[1]}  "
        f"RMSE {agreement.rmse:.3f}  {verdict}".rstrip(),
        flush=True,
    )
    return agreement


def agreement_of(title, scored):
    return Agreement(
        title, *zip(*((rating.predict(fit.mos), rating.mos) for rating, fit in scored), strict=True)
    )


def show_peers(path, columns, keep=lambda row: True):
    """Each peer gets a four-parameter logistic fitted on the very rows that judge it, which favours it."""
    with path.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if keep(row)]
    for column in columns:
        peer, rated = np.array([(float(row[column]), float(row["mos"])) for row in rows if row[column]]).T
        standard = (peer - peer.mean()) / peer.std()

        def mapped(p, standard=standard):
            return p[0] + p[1] * expit(p[2] * (standard - p[3]))

        found = least_squares(lambda p, rated=rated: mapped(p) - rated, (1, 4, 1, 0)).x
        show(Agreement(f"  peer {column}", mapped(found), rated))


def left_out(ratings, table):
    """The rows of one table, each with a fit that has not seen its source in any table."""
    split = folds([rating.group for rating in ratings if rating.table == table], None)
    scored = held_out(ratings, split, lambda seen: fit_ratings(seen, SCRATCH, "avt_vd"))
    return [(rating, fit) for rating, fit in scored if rating.table == table]


def through_analyze(video, coefficients):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fold.json"
        path.write_text(coefficients.to_json())
        records = list(gopwatch.analyze(video, coefficients=path, display="hd"))
    return np.average([record.mos for record in records], weights=[record.duration_s for record in records])


def rate_mos(folder):
    def read(name, **options):
        ratings = [
            with_equivalent_qp(each, SHIPPED) for each in read_ratings(folder / f"{name}.csv", **options)
        ]
        return [replace(each, group=SAME_FOOTAGE.get(each.group, each.group)) for each in ratings]

    # inrs has one source, so its folds are the pairs of frame rate and QP.
    inrs = [replace(each, group=f"{each.features.fps} {each.features.qp}") for each in read("inrs")]
    base = read("avt_vd") + read("avt_uhd1") + inrs
    plots = [show(agreement_of("mos, avt_vd", left_out(base, "avt_vd")), 0.935)]
    show_peers(folder / "avt_vd.csv", ("p1204_3", "avqbits_m1", "vmaf", "avqbits_m0"))
    plots.append(show(agreement_of("mos without QP, avt_uhd1", left_out(base, "avt_uhd1")), 0.88))
    show_peers(folder / "avt_uhd1.csv", ("vmaf",))

    adaptive = read("sqoe4")
    with (folder / "inrs.csv").open(encoding="utf-8") as file:
        videos = {line: folder / row["file"] for line, row in enumerate(csv.DictReader(file), 2)}
    scored = left_out(base + adaptive, "inrs")
    pairs = [(through_analyze(videos[each.line], fit), each.mos) for each, fit in scored if each.measured]
    plots.append(show(Agreement("mos through analyze, inrs videos", *zip(*pairs, strict=True)), 0.90))
    show(agreement_of("  all rows, from the table", [pair for pair in scored if not pair[0].measured]))

    scored = [pair for pair in left_out(base + adaptive, "sqoe4") if pair[0].features.codec == "h264"]
    plots.append(show(agreement_of("mos with stalls, sqoe4 H.264", scored), 0.70))
    for scale in sorted({rating.scale for rating, _ in scored}):
        show(agreement_of(f"  {scale} alone", [pair for pair in scored if pair[0].scale == scale]))
    show(agreement_of("  from each clip's mean features", [(replace(r, parts=()), fit) for r, fit in scored]))
    show_peers(folder / "sqoe4.csv", ("vmaf",), lambda row: row["codec"] == "h264")

    print("\nThe shipped set on tables outside its fit (avt_hdr gave it one number, the HDR offset)")
    hdr = [(rating, SHIPPED) for rating in read("avt_hdr", hdr=True) if rating.features.codec == "hevc"]
    show(agreement_of("mos, avt_hdr HEVC", hdr))
    show_peers(folder / "avt_hdr.csv", ("p1204_3", "vmaf"), lambda row: row["codec"] == "hevc")
    show(agreement_of("mos without QP, avt_nvc (AV1)", [(rating, SHIPPED) for rating in read("avt_nvc")]))
    show_peers(folder / "avt_nvc.csv", ("vmaf",))
    show(
        agreement_of(
            "mos without QP, with stalls, pnats_long", [(each, SHIPPED) for each in read("pnats_long")]
        )
    )
    return plots, [(videos[each.line], each.mos) for each in inrs if each.measured]


def rate_against_viewers(videos):
    print("\nNR-B and Ries against the viewers of the inrs videos that lost no frame")
    clean = []
    for video, mos in videos:
        if not any(record.frames_lost for record in gopwatch.analyze(video, depth="headers")):
            clean.append((video, mos))
    for name in ("fitted", "published"):
        analysed = [
            list(gopwatch.analyze(video, coefficients=name, content_class="news")) for video, _ in clean
        ]
        for score in ("nrb_mos", "ries_mos"):
            means = [np.mean([getattr(record, score) for record in records]) for records in analysed]
            show(Agreement(f"{score}, {name}", means, [mos for _, mos in clean]))


def rate_ladders(scored):
    print("\nLadders, each group of clips left out in turn")
    agreements = ladder_agreements(scored)
    clip_of = np.array([index for index, (clip, _) in enumerate(scored) for _ in clip.series("main")])
    for agreement, target in zip(agreements, (0.92, 0.89), strict=True):
        show(agreement, target)
        error = np.subtract(agreement.predicted, agreement.expected)
        bias = (np.bincount(clip_of, error) / np.bincount(clip_of))[clip_of]
        known = np.subtract(agreement.predicted, bias)
        show(replace(agreement, title="  were each clip's own offset known", predicted=known))
    narrow = [(replace(clip, rungs=tuple(filter(is_small_crf, clip.rungs))), fit) for clip, fit in scored]
    for agreement in ladder_agreements(narrow):
        show(replace(agreement, title=f"{agreement.title}, only x264 CRF up to 360p"))
    blind = [(replace(clip, rungs=tuple(map(without_motion, clip.rungs))), fit) for clip, fit in scored]
    show(replace(ladder_agreements(blind)[1], title="ries_mos, ladders, with no mv_norm"))
    for agreement in ladder_agreements(scored, "quality"):
        show(replace(agreement, title=f"{agreement.title} of seven codecs, 360p"))
    return agreements


def is_small_crf(rung):
    shape = rung.recipe.format
    return "crf" in rung.recipe.options and min(shape.width, shape.height) <= 360


def without_motion(rung):
    return replace(rung, features=replace(rung.features, mv_norm=None))


def rate_classes(scored, originals):
    def right(gops_of, title):
        shown = Counter(
            (clip.content_class, longest_shown(fit.classifier, gops_of(clip))) for clip, fit in scored
        )
        hits = sum(shown[name, name] for name in CONTENT_CLASSES)
        print(f"{title}: {hits} of {len(scored)} clips right, {hits / len(scored):.1%} (target 80 %)")
        return shown

    print()
    right(lambda clip: originals[clip.path], "Class, the clips as they are")
    shown = right(lambda clip: clip.gops, "Class, at common settings")
    print(f"{'':12}" + "".join(f"{name:>11}" for name in CONTENT_CLASSES))
    for name in CONTENT_CLASSES:
        print(f"{name:12}" + "".join(f"{shown[name, other]:11}" for other in CONTENT_CLASSES))

    runs = [(clip, [name for name, _ in follow(fit.classifier, clip.gops)]) for clip, fit in scored]
    shares = [run.count(clip.content_class) / len(run) for clip, run in runs]
    print(f"GOPs right: {np.mean(shares):.1%}")
    changes = [
        [a != b for a, b in itertools.pairwise(run)] for clip, run in runs if clip.content_class != "general"
    ]
    print(
        f"Changes of class within the clips of the five steady classes: {sum(map(sum, changes))} in "
        f"{sum(map(len, changes))} GOPs; clips with none: "
        f"{sum(not any(each) for each in changes)} of {len(changes)}"
    )
    followed = [
        follow(fit.classifier, (*before.gops, *after.gops[:3]))[-1][0] == after.content_class
        for (before, _), (after, fit) in itertools.permutations(scored, 2)
        if before.content_class != after.content_class
        and follow(fit.classifier, after.gops[:3])[-1][0] == after.content_class
    ]
    print(f"Cuts to a recognised clip, followed by its third GOP: {np.mean(followed):.1%} of {len(followed)}")


def rate_codecs(scored):
    print("\nOne clip at VMAF 70, 80 and 90 in H.264, HEVC, VP9 and AV1: the spread of scores (target 0.4)")
    for name, display in (("mos", "hd"), ("mos", "native"), ("nrb_mos", "hd"), ("ries_mos", "hd")):
        spreads = []
        for clip, fit in scored:
            curves = [score_curve(clip, fit, codec, name, display) for codec in NEW_CODECS]
            spreads += [
                np.ptp([np.interp(vmaf, *curve) for curve in curves])
                for vmaf in (70, 80, 90)
                if all(len(curve) and curve[0][0] <= vmaf <= curve[0][-1] for curve in curves)
            ]
        print(
            f"{name:9}{display if name == 'mos' else '':7} median {np.median(spreads):.2f}  "
            f"worst {max(spreads):.2f}  within 0.4: {np.less_equal(spreads, 0.4).sum()} of {len(spreads)}"
        )
    motion = np.array(
        [
            [
                np.mean([rung.features.mv_norm for rung in codec_rungs(clip, codec)])
                for codec in ("h264", "hevc")
            ]
            for clip, _ in scored
            if clip.series("quality")
        ]
    )
    moving = motion[motion[:, 0] > 0.005]
    print(
        f"mv_norm from pictures (HEVC) against H.264's vectors, {len(motion)} clips: PLCC "
        f"{np.corrcoef(motion.T)[0, 1]:.3f}, median ratio {np.median(moving[:, 1] / moving[:, 0]):.2f}"
    )


def codec_rungs(clip, codec):
    rungs = [rung for rung in clip.series("quality") if rung.features.codec == codec]
    return sorted(rungs, key=lambda rung: rung.vmaf)


def score_curve(clip, fit, codec, name, display):
    def value(rung):
        return getattr(
            score_blended(replace(rung.features, display=display), fit, class_shares(rung, fit)), name
        )

    return np.array([(rung.vmaf, value(rung)) for rung in codec_rungs(clip, codec)]).T


def survey(originals):
    print("\nThe clips as they are, by the shipped set: mos at the 10th, 50th and 90th percentile")
    for title, least, most in (
        ("under 480 lines", 0, 479),
        ("480 to 719", 480, 719),
        ("720 and up", 720, 9999),
    ):
        gops = [gop for each in originals.values() for gop in each[:3] if least <= gop.record.height <= most]
        cells = []
        for display in DISPLAYS:
            scores = [gopwatch.score(features_of(gop.record, display)).mos for gop in gops]
            cells.append(
                f"{display} " + " ".join(f"{value:.1f}" for value in np.percentile(scores, (10, 50, 90)))
            )
        print(f"{title:16}" + "   ".join(cells))
    for name in SCORES:
        falls = [
            getattr(before, name) - getattr(after, name)
            for gops in originals.values()
            for before, after in itertools.pairwise(scored_records(gops))
            if getattr(before, name) and getattr(after, name)
        ]
        print(f"Largest fall of {name} from one GOP to the next, of {len(falls)}: {max(falls):.2f}")


def scored_records(gops):
    scorer = Scorer(SHIPPED, display="native")
    for gop in gops:
        scorer.score(gop.record, gop.content)
    return [gop.record for gop in gops]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cache", type=Path, default=user_cache_path("gopwatch") / "ladders")
    parser.add_argument("--plots", type=Path, help="a folder for mos.svg, nrb.svg and ries.svg")
    parser.add_argument("--only", choices=("ratings", "clips"))
    options = parser.parse_args()

    plots = {}
    if options.only != "clips":
        print("mos against viewers, each source left out in turn, with no rescaling")
        plots["mos"], videos = rate_mos(options.data / "ratings")
        rate_against_viewers(videos)
    if options.only != "ratings":
        options.cache.mkdir(parents=True, exist_ok=True)
        clips = build_ladders(find_clips(options.data / "clips"), options.cache, lambda _: None)
        originals = {clip.path: measure(clip.path) for clip in clips}
        start = replace(SCRATCH, mos=SHIPPED.mos, vmaf_curve=SHIPPED.vmaf_curve)
        split = folds([clip.group for clip in clips], None)
        scored = list(held_out(clips, split, lambda seen: fit_clips(seen, start)))
        plots["nrb"], plots["ries"] = ([agreement] for agreement in rate_ladders(scored))
        rate_classes(scored, originals)
        rate_codecs(scored)
        survey(originals)
    for name, agreements in plots.items() if options.plots else ():
        (options.plots / f"{name}.svg").write_text(scatter_svg(agreements))


if __name__ == "__main__":
    main()
