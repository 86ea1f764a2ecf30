"""Made-up extracts with the file names, columns and spellings of well-known sources."""

from datetime import date, timedelta

PERSONS = range(1, 41)


def day(start, days, form="%Y-%m-%d"):
    return (date.fromisoformat(start) + timedelta(days=days)).strftime(form)


def save(path, header, rows, delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [header.split(), *(["" if cell is None else str(cell) for cell in row] for row in rows)]
    path.write_text("".join(delimiter.join(line) + "\n" for line in lines), encoding="utf-8")


def mimic(folder):
    """Every table numbers its rows from 1. Every fifth person dies, and every tenth in hospital."""
    midnight = "%Y-%m-%d 00:00:00"
    died = {n: day("2150-01-01", 90 * n, midnight) for n in PERSONS if n % 5 == 0}
    save(
        folder / "PATIENTS.csv",
        "row_id subject_id gender dob dod dod_hosp dod_ssn expire_flag",
        [
            [
                *(n, 10000 + 3 * n, "MF"[n % 2], day("2070-03-01", 200 * n, midnight), died.get(n)),
                *(died.get(n) if n % 10 == 0 else None, died.get(n) if n > 12 else None, int(n in died)),
            ]
            for n in PERSONS
        ],
    )
    stays = list(enumerate([*PERSONS, *PERSONS[:8]], 1))
    save(
        folder / "ADMISSIONS.csv",
        "row_id subject_id hadm_id admittime dischtime deathtime admission_type edregtime edouttime diagnosis",
        [
            [
                *(row, 10000 + 3 * n, 150000 + row, day("2140-01-01", 50 * row, "%Y-%m-%d 14:20:00")),
                *(day("2140-01-05", 50 * row, "%Y-%m-%d 09:00:00"), died.get(n) if n % 10 == 0 else None, "EMERGENCY"),
                *(day("2140-01-01", 50 * row, f"%Y-%m-%d {hour}:00:00") if row % 2 else None for hour in (11, 16)),
                "SEPSIS" if n % 4 else "STROKE",
            ]
            for row, n in stays
        ],
    )
    save(
        folder / "DIAGNOSES_ICD.csv",
        "row_id subject_id hadm_id seq_num icd9_code",
        [[row, 10000 + 3 * n, 150000 + row, 1, "V5861" if row % 3 else "4019"] for row, n in stays],
    )
    save(
        folder / "PRESCRIPTIONS.csv",
        "row_id subject_id hadm_id startdate enddate drug_type drug",
        [
            [
                *(row, 10000 + 3 * n, 150000 + row),
                *(day(start, 50 * row, midnight) for start in ("2140-01-02", "2140-01-04")),
                *("MAIN", "Heparin" if row % 3 else "Insulin"),
            ]
            for row, n in stays
        ],
    )
    save(folder / "D_ICD_DIAGNOSES.csv", "row_id icd9_code short_title", [[1, "4019", "a"], [2, "V5861", "b"]])


def cprd_aurum(folder):
    """Three parts of one table hold ten persons each, all with the same code but one."""
    british = "%d/%m/%Y"
    save(
        folder / "asthma_Extract_Patient_001.txt",
        "patid pracid usualgpstaffid gender yob mob emis_ddate regstartdate patienttypeid regenddate acceptable "
        "cprd_ddate",
        [
            [
                *(n, 1 + n % 3, 1 + n % 7, 1 + n % 2, 1930 + n, None, "20/06/2019" if n == 40 else None),
                *(day("2005-01-01", 9 * n, british), 3, day("2018-01-01", 9 * n, british) if n % 3 else None, 1),
                "20/06/2019" if n >= 39 else None,
            ]
            for n in PERSONS
        ],
        "\t",
    )
    for part in (1, 2, 3):
        save(
            folder / f"asthma_Extract_Observation_00{part}.txt",
            "patid consid pracid obsid obsdate enterdate staffid medcodeid value",
            [
                [
                    *(n, 500 + n, 1 + n % 3, 9000 + 2 * n + k),
                    *(day(start, 11 * n + k, british) for start in ("2010-01-01", "2010-02-01")),
                    *(1 + n % 7, 301485011 if n > 1 else 1780223018, None),
                ]
                for n in PERSONS[10 * part - 10 : 10 * part]
                for k in (0, 1)
            ],
            "\t",
        )
    save(
        folder / "asthma_Extract_DrugIssue_001.txt",
        "patid issueid pracid issuedate enterdate prodcodeid quantity duration",
        [[n, 700 + n, 1 + n % 3, *[day("2009-01-01", 5 * n, british)] * 2, 1222341000033114, 56, 28] for n in PERSONS],
        "\t",
    )
    save(
        folder / "asthma_Extract_Practice_001.txt",
        "pracid lcd uts region",
        [[n, "25/01/2021", "15/01/2000", n] for n in (1, 2, 3)],
        "\t",
    )


def cprd_gold(folder):
    """Years of birth count from 1800, and there are two dates of registration."""
    british = "%d/%m/%Y"
    save(
        folder / "Patient.txt",
        "patid gender yob marital chsdate frd crd regstat tod toreason deathdate accept",
        [
            [
                *(1000 * n + 1, 1 + n % 2, 130 + n, n % 3, "17/05/1999" if n == 3 else None),
                *(day("1995-01-01", 9 * n, british), day("1995-01-01", 9 * n + 900 * (n % 2), british), n % 2),
                *("19/03/2016" if n % 4 == 0 else None, int(n % 4 == 0), "19/03/2016" if n % 8 == 0 else None, 1),
            ]
            for n in PERSONS
        ],
        "\t",
    )
    for part, persons in enumerate((PERSONS[:20], PERSONS[20:]), 1):
        rows = [[1000 * n + 1, day("2005-01-01", 7 * n, british), "28/01/2019", 78 + (n > 30)] for n in persons]
        save(folder / f"Clinical{part:03}.txt", "patid eventdate sysdate medcode", rows, "\t")
    rows = [[1000 * n + 1, day("2004-01-01", 7 * n, british), "28/01/2019", 17, 56, 28 * (n % 2)] for n in PERSONS]
    save(folder / "Therapy001.txt", "patid eventdate sysdate prodcode qty numdays", rows, "\t")


def cms(folder):
    """A file of beneficiaries for each year. Thirty have the code 4019, half of them in the second column."""
    compact, ids = "%Y%m%d", {n: f"{n * 0x1F3A7C9B5D1:016X}" for n in PERSONS}
    for year, persons in ((2008, PERSONS), (2009, PERSONS[2:])):
        save(
            folder / f"DE1_0_{year}_Beneficiary_Summary_File_Sample_1.csv",
            "DESYNPUF_ID BENE_BIRTH_DT BENE_DEATH_DT BENE_SEX_IDENT_CD BENE_HI_CVRAGE_TOT_MONS SP_CHF MEDREIMB_IP",
            [
                [ids[n], f"19{n:02}0501", 20081201 if n < 3 else None, 1 + n % 2, 12, 1 + n % 2, 50.0 * n]
                for n in persons
            ],
        )
    save(
        folder / "DE1_0_2008_to_2010_Inpatient_Claims_Sample_1.csv",
        "DESYNPUF_ID CLM_ID CLM_FROM_DT CLM_THRU_DT CLM_ADMSN_DT ADMTNG_ICD9_DGNS_CD NCH_BENE_DSCHRG_DT "
        "ICD9_DGNS_CD_1 ICD9_DGNS_CD_2 ICD9_DGNS_CD_3 ICD9_PRCDR_CD_1",
        [
            [
                *(ids[n], 196661176988400 + n),
                *(day(start, 20 * n, compact) for start in ("2008-02-01", "2008-02-05", "2008-02-01")),
                *("4580", day("2008-02-05", 20 * n, compact), "4019" if n <= 15 else f"V{n}"),
                *("4019" if 15 < n <= 30 else f"E{n}", None if n % 2 else "0389", None if n % 9 else "3722"),
            ]
            for n in PERSONS
        ],
    )
    save(
        folder / "DE1_0_2008_to_2010_Prescription_Drug_Events_Sample_1.csv",
        "DESYNPUF_ID PDE_ID SRVC_DT PROD_SRVC_ID QTY_DSPNSD_NUM DAYS_SUPLY_NUM PTNT_PAY_AMT",
        [
            [ids[n], 233664490397600 + n, day("2008-01-03", n, compact), f"0024703725{int(n > 35)}", 60.0, 30, 10.0]
            for n in PERSONS
        ],
    )


def line_list(folder, header="case_id date_infection date_onset date_hospitalisation date_outcome outcome gender age"):
    """Forty cases, of whom two lack the second date."""
    rows = [
        [
            *(f"c{n}", day("2014-05-01", 3 * n) if n % 2 else None, day("2014-05-08", 3 * n) if n % 20 else None),
            *(day("2014-05-11", 3 * n), day("2014-05-20", 3 * n) if n % 5 else None),
            *("Death" if n % 3 else "Recover", "mf"[n % 2], n),
        ]
        for n in PERSONS
    ]
    save(folder / "linelist.csv", header, rows)
