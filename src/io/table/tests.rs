use super::*;

fn table(text: &str, count: usize) -> Result<Table> {
    let mut table = Table::of_sheet(&Sheet::parse(text, Some(count))?, count, None)?;
    table.settle_units(|unit| !matches!(unit, Unit::Other(_)), "pixels").map(|()| table)
}

#[test]
fn one_table_in_every_spelling() {
    for text in [
        "1.5,-2\n0.25,3e1\n",
        "Stage log 3\n\nx,y\n1.5, -2\n\n0.25, 30\n,\n",
        "sep=;\nx;y;\n1,5;−2;\n0,25;30;\n",
        "# x y\n1.5   -2\n 0.25 30",
        "1,5 -2\n0,25 30",
        "\"1,5\",\"-2\"\n\"0,25\",\"30\"",
        "2026-12-01 scan\n,x,y\n,1.5,-2\n,x,y\n,0.25,30 px\n",
        "y,x\n(px),(px)\n-2,1.5\n30,0.25",
        "samy,samx\n-2,1.5\n30,0.25",
        "row,col\n-2,1.5\n30,0.25",
        "“y”,,“x”\n-2,,1.5\n30,,0.25",
        "Time,X,Y\n2026-12-01 10:00:00,1.5,-2\n2026-12-01 10:00:01,0.25,30",
        "Date Time Y X\n2026-12-01 10:00:00 -2 1.5\n2026-12-01 10:00:01 30 0.25",
        "Exposure,0.1,0.2\nlabel,x,y\nfirst,1.5,-2\nsecond,0.25,30",
        "x,y,file\n1.5,-2,img_0.tif\n0.25,30,img_1.tif",
        "y,x,comment\n-2,1.5,\n30,0.25,\"late, again\"",
        "a.tif,1.5,-2\nb.tif,0.25,30",
        "\"y\" \"x\"\n\"1\" -2 1.5\n\"2\" 30 0.25",
        "Stage Y Stage X\n-2 1.5\n30 0.25",
        "frame,u,v\n0,1.5,-2\n1,0.25,30",
        "y,-2,30\nx,1.5,0.25",
        "label,x,y\n\"first\nof two\",1.5,-2\nsecond,0.25,30",
        "4\" wafer\nExposure,0.1\n1.5,-2\n0.25,30",
    ] {
        assert_eq!(table(text, 2).expect(text).rows, [[1.5, -2.0], [0.25, 30.0]], "{text}");
    }
    for text in ["1,5\n2\n2,5", "view,angle\n0,1.5\n1,2\n2,2.5", "1.5 2 2.5"] {
        assert_eq!(table(text, 1).unwrap().rows, [[1.5], [2.0], [2.5]], "{text}");
    }
}

#[test]
fn a_unit_is_found_wherever_it_is_stated() {
    for text in [
        "x,y\num,um\n1,2",
        "frame,x,y\n,µm,µm\n0,1,2",
        "x y\n[um] [um]\n1 2",
        "x (micrometers),y (micrometers)\n1,2",
        "x_um_stage,y_um_stage\n1,2",
        "stageXPosUm,stageYPosUm\n1,2",
        "x in microns,y in microns\n1,2",
        "X Position (um)   Y Position (um)\n1   2",
        "X Position (um) Y Position (um)\n1 2",
        "x (um),y (um),comment\n1,2,",
        "# units: um\nx,y\n1,2",
        "# wavelength 532 nm\n# positions in um\n1 2",
        "1 um,2 um",
    ] {
        let table = table(text, 2).expect(text);
        assert_eq!((table.rows, table.units), (vec![vec![1.0, 2.0]], vec![Some(Unit::Length(1e-6)); 2]), "{text}");
    }
    let mixed = table("index\tY (µm)\tx_mm\n0\t1\t2\n1\t500 nm\t3", 2).unwrap();
    assert_eq!(mixed.units, [1e-3, 1e-6].map(|metres| Some(Unit::Length(metres))));
    assert!((mixed.rows[1][1] - 0.5).abs() < 1e-12);
}

#[test]
fn a_counter_is_no_shift() {
    let table = table("frame,y\n0,4\n1,5\n2,6", 2).unwrap();
    assert_eq!(table.rows, [[0.0, 4.0], [0.0, 5.0], [0.0, 6.0]]);
    assert!(table.remarks[0].contains("no column x"));
}

#[test]
fn columns_are_picked_by_name() {
    let sheet = Sheet::parse("x_set,y_set,x_read (mm),y_read (mm)\n1,2,3,4", Some(2)).unwrap();
    assert_eq!(Table::of_sheet(&sheet, 2, Some("x_read,y_read")).unwrap().rows, [[3.0, 4.0]]);
    for names in [None, Some("x_read,z")] {
        assert!(Table::of_sheet(&sheet, 2, names).unwrap_err().to_string().contains("x_set"));
    }
}

#[test]
fn doubtful_tables_name_the_cause() {
    for (text, wanted) in [
        ("1,2\n3\n4,5", "line 2"),
        ("1,2\n3,4,5\n4,5", "line 2"),
        ("1,2\n3,x4\n4,5", "line 2"),
        ("1.5;2\n1,234;5", "decimal"),
        ("1,2\n3 um,4", "unit"),
        ("x,y\n", "no numbers"),
        ("x,y\nnone,2\n3,4", "below the header"),
        ("x,y\nN/A,2\n3,4", "line 2: \"N/A\""),
        ("#DIV/0!,2\n3,4", "line 1: \"#DIV/0!\""),
        ("1,2\n#N/A,2\n3,4", "line 2: \"#N/A\""),
        ("(1.5),2\n2.5-,2\n3,4", "line 2: \"2.5-\""),
        ("label,x,y\na,1,2\nTotal,1,2", "line 3: \"Total\""),
        ("x (steps),y (steps)\n1,2", "steps"),
        ("x_counts,y_counts\n1,2", "counts"),
        ("x (¦Ìm),y (¦Ìm)\n1,2", "reads as ¦ìm"),
        ("x_£gm,y_£gm\n1,2", "reads as £gm"),
        ("x_\u{fffd}m,y_\u{fffd}m\n1,2", "UTF-8"),
        ("x,y\nƒÊm,ƒÊm\n1,2", "UTF-8"),
        ("x\ty\n750\t-1,250\n2,000\t3", "line 2: -1,250 is ambiguous"),
        ("\"1,250\",\"2,500\"\n\"3,750\",\"5,000\"", "thousands"),
        ("1.250;750\n2.000;3", "thousands"),
        ("x (?m),y (?m)\n1,2", "?m"),
        ("frame,position\n0,1\n1,2\n2,3", "header"),
    ] {
        let message = table(text, 2).expect_err(text).to_string();
        assert!(message.contains(wanted), "{text}: {message}");
    }
}

#[test]
fn three_decimals_are_read_where_the_table_shows_that_they_are_no_thousands() {
    for text in
        ["1,250;2,500\n3,750;5,000", "1,250\t2,500\n3,75\t5", "1.250;2.500\n3.750;5.000", "1.250,2.500\n3.750,5"]
    {
        assert_eq!(table(text, 2).expect(text).rows, [[1.25, 2.5], [3.75, 5.0]], "{text}");
    }
}

#[test]
fn micrometres_from_any_code_page_are_read_or_refused() {
    use encoding_rs::{BIG5, EUC_KR, GBK, MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
    let western = [WINDOWS_1252, WINDOWS_1250, WINDOWS_1251, MACINTOSH].map(|encoding| (encoding, "µm"));
    let eastern = [GBK, SHIFT_JIS, EUC_KR, BIG5].map(|encoding| (encoding, "μm"));
    for (encoding, unit) in western.into_iter().chain(eastern) {
        let long = "1 U,2 U\n".repeat(500);
        let headed = ["x (U),y (U)\n1,2", "X [U];Y [U]\n1;2", "x_U,y_U\n1,2", "x,y\nU,U\n1,2", "# units: U\n1,2"];
        for form in headed.into_iter().chain(["1 U,2 U", &long]) {
            let text = crate::io::text::decode(&encoding.encode(&form.replace('U', unit)).0);
            match table(&text, 2) {
                Ok(table) => assert_eq!(table.units, vec![Some(Unit::Length(1e-6)); 2], "{text}"),
                Err(error) => {
                    assert!(encoding != WINDOWS_1252 && error.to_string().contains("UTF-8"), "{text:.30}: {error}")
                }
            }
        }
    }
}

#[test]
fn western_names_survive_beside_a_micro_sign() {
    for text in ["frames = 'Zoë/a.tif'\npixel = '3 µm'", "# Größe, données", "x (Å),tilt (°)"] {
        assert_eq!(crate::io::text::decode(&encoding_rs::WINDOWS_1252.encode(text).0), text);
    }
}
